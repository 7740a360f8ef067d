"""The controls of a fit: their defaults, their checks, and which method reads which."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

from pymisaem.errors import InputError, Note, quoted
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.arguments import respell
from pymisaem.tables.design.outcome import OUTCOMES


class Control(dict[str, Any]):
    """Checked controls: a dict whose keys are also attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


def _optional(function: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda name, value: None if check.is_absent(value) else function(name, value)


def _nodes(name: str, value: Any) -> int:
    if (count := check.whole(name, value, low=16, high=4096)).bit_count() > 1:
        raise InputError(f"{name} must be a power of two, such as 64, not {count}.")
    return count


_positive = partial(check.number, low=0, above=True)
_RULES: dict[str, tuple[Any, Callable[[str, Any], Any]]] = {
    "maxruns": (500, check.whole),
    "tol_em": (1e-7, _positive),
    "nmcmc": (2, partial(check.whole, high=10_000)),
    "tau": (1.0, _positive),
    "k1": (50, _positive),
    "subsets": (None, _optional(lambda _, value: check.as_list(value))),
    "seed": (None, lambda _, value: check.seed_of(value)),
    "print_iter": (True, _optional(check.flag)),
    "var_cal": (True, check.flag),
    "ll_obs_cal": (True, check.flag),
    "alpha": (0.0, partial(check.number, low=0, high=1)),
    "lambda_": (0.0, partial(check.number, low=0)),
    "save_trace": (False, check.flag),
    "init_method": ("mean", partial(check.choice, options=["mean"])),
    "ignore_errors": (False, check.flag),
    "tol_score": (1e-6, _positive),
    "max_combinations": (None, _optional(partial(check.whole, low=16, high=2**20))),
    "nodes": (None, _optional(_nodes)),
    "shrinkage": (None, _optional(_positive)),
}
_SAEM_ONLY = ("nmcmc", "tau", "k1", "init_method", "ignore_errors")
_EXACT_ONLY = ("tol_score", "max_combinations", "nodes")


def read_control(
    family: str, control: Any, overrides: Mapping[str, Any], also: Collection[str] = ()
) -> Control:
    """Merge a `control` dict with keyword controls, which win, and check them all.

    Left unsaid, `print_iter` is None: iterations are then shown only if they take long.
    """
    if not (control is None or isinstance(control, Mapping)):
        raise InputError(
            f"control must be a dict, such as {{'maxruns': 100}}, not {check.shown(control)}. "
            "Give other arguments by name."
        )
    has_saem, control = OUTCOMES[family].r_method != "em", control or {}
    keys = [name for name in _RULES if has_saem or name not in _SAEM_ONLY]
    if misplaced := [name for name in also if name in control]:
        raise InputError(f"{misplaced[0]} is not a control. Give it as an argument of its own.")
    if foreign := [name for name in (*control, *overrides) if name in _RULES and name not in keys]:
        raise InputError(f"{quoted(foreign)}: only a logistic fit by SAEM has this. Leave it out.")
    given = respell(control, keys, also) | respell(overrides, keys, also)
    result = Control({name: _RULES[name][0] for name in keys}, print_iter=None)
    result.update({name: _RULES[name][1](name, value) for name, value in given.items()})
    return result


def _changed(control: Control, names: Iterable[str]) -> list[str]:
    return [name for name in names if control.get(name, _RULES[name][0]) != _RULES[name][0]]


def exact_only(control: Control) -> list[str]:
    """Name the controls given that only the exact method has."""
    return _changed(control, _EXACT_ONLY)


def check_method(control: Control, method: str) -> list[Note]:
    """Refuse the controls that would change the answer but that the method cannot honour."""
    messages = []
    if method != "exact":
        refuse_unless_exact(
            method, exact_only(control) + _changed(control, ["save_trace"] * (method == "em"))
        )
    elif idle := _changed(control, ("tol_em", *_SAEM_ONLY)):
        messages.append(
            f'{quoted(idle)}: no effect under method="exact", whose tolerance is tol_score.'
        )
    if control.alpha and not control.lambda_:
        messages.append(
            "alpha has no effect while lambda_ is 0, so the fit is not penalised. As in glmnet, "
            "lambda_ is the penalty's strength, and alpha its mix of ridge (0) and lasso (1)."
        )
    return [Note("idle_controls", message) for message in messages]


def refuse_unless_exact(method: str, options: list[str]) -> None:
    """Raise if any option was given that only the exact method has."""
    if options and method != "exact":
        raise InputError(
            f'method="{method}" cannot honour {", ".join(options)}. Use method="exact".'
        )


def _filled(family: str, arguments: dict[str, Any]) -> Control:
    others = arguments.pop("others")
    # R's spelling of a control arrives among the others, and takes the default's place.
    return read_control(family, arguments, others)


def miss_glm_control(
    maxruns: int = 500,
    tol_em: float = 1e-7,
    nmcmc: int = 2,
    tau: float = 1.0,
    k1: float = 50,
    subsets: Any = None,
    seed: int | None = None,
    print_iter: bool = True,
    var_cal: bool = True,
    ll_obs_cal: bool = True,
    alpha: float = 0.0,
    lambda_: float = 0.0,
    save_trace: bool = False,
    init_method: str = "mean",
    ignore_errors: bool = False,
    **others: Any,
) -> Control:
    """Check the controls of `miss_glm`, and fill in their defaults (R's ``miss.glm.control``).

    Parameters
    ----------
    maxruns : int
        The most iterations. SAEM always runs 20 or more.
    tol_em : float
        SAEM stops when the squared length of the coefficients' move is at most this.
    nmcmc : int
        Metropolis-Hastings steps for each row in an iteration.
    tau, k1 : float
        SAEM's step is 1 before iteration `k1`, and ``(k - k1 + 1) ** -tau`` from there.
    subsets : list of str or int, optional
        The columns that get a coefficient, by name, by term, or by position counted from 1.
        The others stay in the covariate model.
    seed : int, optional
        R's seed.
    print_iter : bool
        Whether to show progress on stderr: R's count of iterations, or the exact fit's bar.
        Passed to a fitting function, it may be None or left out, to show a bar after 2 s.
    var_cal, ll_obs_cal : bool
        Whether to compute standard errors, and `ll`.
    alpha, lambda_ : float
        The elastic net's mix (0 is ridge, 1 is lasso) and strength, on glmnet's scale.
    save_trace : bool
        Whether to keep every iteration's coefficients.
    init_method : {"mean"}
        SAEM starts from mean imputation.
    ignore_errors : bool
        Whether a diverging SAEM gives a warning, not an error.
    **others
        ``shrinkage``: pseudo-observations of uncorrelated columns added to the covariate model (by
        default none, unless it would be singular). For ``method="exact"``, ``tol_score``: the
        length of the score, in standard errors, at which it stops (1e-6);
        ``max_combinations``: the most combinations of missing levels summed for one row; and
        ``nodes``: the size of the grid for a missing number in which a term is not linear.

    Returns
    -------
    dict
        To pass as ``control=``.
    """
    return _filled("binomial", dict(locals()))


def miss_lm_control(
    maxruns: int = 500, tol_em: float = 1e-7, print_iter: bool = True, **others: Any
) -> Control:
    """Check the controls of `miss_lm`, and fill in their defaults (R's ``miss.lm.control``).

    Parameters
    ----------
    maxruns : int
        The most iterations.
    tol_em : float
        EM stops when no standardised mean or covariance moves by more than this.
    print_iter : bool
        Whether to count iterations on stderr.
    **others
        Any control of `miss_glm_control` that is not particular to SAEM, such as ``subsets``,
        ``lambda_`` or ``tol_score``.

    Returns
    -------
    dict
        To pass as ``control=``.
    """
    return _filled("gaussian", dict(locals()))
