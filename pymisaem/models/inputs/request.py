"""A user's call, checked and turned into a specification."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from pymisaem.engines.exact import MOST_COMPONENTS
from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.control import Control, exact_only, read_control, refuse_unless_exact
from pymisaem.models.inputs.specification import Specification, specify
from pymisaem.numerics.threads import single_blas_thread
from pymisaem.tables.design.outcome import OUTCOMES
from pymisaem.tables.design.training import Design, build_design, design_from_arrays

OPTIONS = ("method", "weights", "cov_type", "cluster", "components", "auxiliary", "strata")
GLM_FAMILIES = [name for name, outcome in OUTCOMES.items() if outcome.function == "miss_glm"]
_BY_ROW = ("weights", "cluster", "strata")


@dataclass(frozen=True)
class Request:
    """The arguments that every fitting function shares, checked by `read_request`."""

    family: str
    method: str
    control: Control
    weights: Any = None
    cov_type: str | None = None
    cluster: Any = None
    components: int | str | None = None
    auxiliary: list[str] | None = None
    strata: Any = None

    @property
    def robust(self) -> bool:
        """Whether the sandwich is wanted."""
        return self.cov_type == "robust" or self.cluster is not None or self.strata is not None

    def _design_options(self) -> dict[str, Any]:
        return {
            "family": self.family,
            "weights": self.weights,
            "cluster": self.cluster,
            "strata": self.strata,
            "auxiliary": self.auxiliary or (),
            "drop_empty_rows": self.method != "exact",
        }

    def _specify(self, design: Design, searching: bool) -> Specification:
        cov_type = "robust" if self.robust else self.cov_type
        spec = specify(design, self.method, self.control, cov_type, searching)
        count = None if self.components == "auto" else int(self.components or 1)
        return replace(spec, components=count)

    def of_formula(self, formula: str, data: Any, searching: bool = False) -> Specification:
        """Return the specification of a formula on a table."""
        if data is None:
            raise InputError("data is needed: pass the table, as in data=df.")
        with single_blas_thread():
            design = build_design(formula, data, **self._design_options())
            return self._specify(design, searching)

    def of_arrays(
        self, y: Any, X: Any, searching: bool = False, intercept: bool = True
    ) -> Specification:
        """Return the specification in which every column of X is a term."""
        with single_blas_thread():
            design = design_from_arrays(y, X, intercept=intercept, **self._design_options())
            return self._specify(design, searching)


def glm_family(family: Any) -> str:
    """Check the `family` of `miss_glm`."""
    if isinstance(family, str) and family in OUTCOMES and family not in GLM_FAMILIES:
        raise InputError(f'For family="{family}", use {OUTCOMES[family].function}.')
    return check.choice("family", family, GLM_FAMILIES)


def read_request(
    family: str, control: Any, options: dict[str, Any], others: Collection[str] = ()
) -> Request:
    """Check the `OPTIONS` and controls of a call. Those that need "exact" choose it by default."""
    options = dict(options)
    method, weights, cov_type, cluster, components, auxiliary, strata = (
        options.pop(key, None) for key in OPTIONS
    )
    control = read_control(family, control, options, [*OPTIONS, *others])
    if cov_type is not None:
        check.choice("cov_type", cov_type, ["nonrobust", "robust", "small_sample"])
    if cov_type == "small_sample":
        _check_small_sample(family, control)
    for name, groups in (("cluster", cluster), ("strata", strata)):
        if groups is not None and cov_type not in (None, "robust"):
            raise InputError(f'{name} needs cov_type="robust". Set that, or leave {name} out.')
    if isinstance(components, str):
        check.choice("components, unless it is a count,", components, ["auto"])
    elif components is not None:
        components = check.whole("components", components, high=MOST_COMPONENTS)
    auxiliary = None if auxiliary is None else check.as_list(auxiliary) or None
    if not all(isinstance(item, str) for item in auxiliary or ()):
        raise InputError(f"auxiliary takes the names of columns, not {check.shown(auxiliary)}.")
    given = {"weights": weights, "cluster": cluster, "strata": strata, "auxiliary": auxiliary}
    given[f'cov_type="{cov_type}"'] = None if cov_type == "nonrobust" else cov_type
    given["components"] = None if components == 1 else components
    needs_exact = [name for name, value in given.items() if value is not None]
    r_method = OUTCOMES[family].r_method
    if r_method == "exact" and method in ("saem", "em"):
        raise InputError(
            f'method="{method}" is R misaem\'s, which has no {OUTCOMES[family].regression} '
            "regression. Leave method out: the fit is exact."
        )
    if OUTCOMES[family].is_timed and strata is not None and weights is None and cluster is None:
        raise InputError(
            "strata= is for a survey, with its weights or cluster. For a separate baseline in "
            "each stratum, write + strata(column) in the formula."
        )
    if method is None:
        method = "exact" if needs_exact or components or exact_only(control) else r_method
    refuse_unless_exact(
        check.choice("method", method, list(dict.fromkeys([r_method, "exact"]))), needs_exact
    )
    return Request(
        family, method, control, weights, cov_type, cluster, components, auxiliary, strata
    )


def _check_small_sample(family: str, control: Control) -> None:
    obstacles = {
        "is for linear models. In another small one, use conf_int(method='profile').": (
            family != "gaussian"
        ),
        "is not valid under a penalty. Leave out one of it and lambda_.": control.lambda_ > 0,
        "is about standard errors. Leave out one of it and var_cal=False.": not control.var_cal,
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise InputError(f'cov_type="small_sample" {obstacle}')


def describe_call(function: str, leading: list[str], request: Request, **more: Any) -> str:
    """Return the call as text: the arguments that differ from their defaults, and no data."""
    defaults = read_control(request.family, None, {})
    shown = (
        {} if request.method == OUTCOMES[request.family].r_method else {"method": request.method}
    )
    if request.family in GLM_FAMILIES[1:]:
        shown = {"family": request.family}
    shown |= {name: getattr(request, name) for name in OPTIONS[1:]} | more
    shown |= {
        name: value
        for name, value in request.control.items()
        if value != defaults[name] and name != "print_iter"
    }
    parts = [
        f"{name}={'...' if name in _BY_ROW and not isinstance(value, str) else repr(value)}"
        for name, value in shown.items()
        if value is not None
    ]
    return f"{function}({', '.join([*leading, *parts])})"
