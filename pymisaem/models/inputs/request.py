"""A user's call, checked and turned into a specification."""

from dataclasses import dataclass
from typing import Any

from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.control import Control, read_control, refuse_unless_exact
from pymisaem.models.inputs.specification import Specification, specify
from pymisaem.numerics.threads import single_blas_thread
from pymisaem.tables.design.outcome import OUTCOMES
from pymisaem.tables.design.training import build_design, design_from_arrays

OPTIONS = ("method", "weights", "cov_type", "cluster")


@dataclass(frozen=True)
class Request:
    """The arguments that every fitting function shares."""

    family: str
    method: str
    control: Control
    weights: Any = None
    cov_type: str | None = None
    cluster: Any = None

    def __post_init__(self) -> None:
        check.choice("method", self.method, [OUTCOMES[self.family].r_method, "exact"])
        if self.cov_type is not None:
            check.choice("cov_type", self.cov_type, ["nonrobust", "robust"])
        if self.cluster is not None and self.cov_type == "nonrobust":
            raise InputError('cluster needs cov_type="robust". Set that, or leave cluster out.')
        given = {"weights": self.weights is not None, "cluster": self.cluster is not None}
        given['cov_type="robust"'] = self.cov_type == "robust"
        refuse_unless_exact(self.method, [name for name, used in given.items() if used])

    @property
    def robust(self) -> bool:
        """Whether the sandwich is wanted."""
        return self.cov_type == "robust" or self.cluster is not None

    def _design_options(self) -> dict[str, Any]:
        return {
            "family": self.family,
            "weights": self.weights,
            "cluster": self.cluster,
            "drop_empty_rows": self.method != "exact",
        }

    def of_formula(self, formula: str, data: Any, searching: bool = False) -> Specification:
        """Return the specification of a formula on a table."""
        if data is None:
            raise InputError("data is needed: pass the table, as in data=df.")
        with single_blas_thread():
            design = build_design(formula, data, **self._design_options())
            return specify(design, self.method, self.control, self.robust, searching)

    def of_arrays(
        self, y: Any, X: Any, searching: bool = False, intercept: bool = True
    ) -> Specification:
        """Return the specification in which every column of X is a term."""
        with single_blas_thread():
            design = design_from_arrays(y, X, intercept=intercept, **self._design_options())
            return specify(design, self.method, self.control, self.robust, searching)


def describe_call(function: str, leading: list[str], request: Request, **more: Any) -> str:
    """Return the call as text: the arguments that differ from their defaults, and no data."""
    defaults = read_control(request.family, None, {})
    shown = (
        {} if request.method == OUTCOMES[request.family].r_method else {"method": request.method}
    )
    shown |= {name: getattr(request, name) for name in OPTIONS[1:]} | more
    shown |= {
        name: value
        for name, value in request.control.items()
        if value != defaults[name] and name != "print_iter"
    }
    parts = [
        f"{name}={'...' if name in OPTIONS and not isinstance(value, str) else repr(value)}"
        for name, value in shown.items()
        if value is not None
    ]
    return f"{function}({', '.join([*leading, *parts])})"
