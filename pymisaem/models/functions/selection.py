"""The selection functions that carry R misaem's names."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.request import Request, describe_call, glm_family, read_request
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.methods.run import finish, run
from pymisaem.models.methods.search import select
from pymisaem.models.results.fit import Fit
from pymisaem.models.results.state import Procedure

_SEARCH_DEFAULTS: dict[str, Any] = {"criterion": "bic", "direction": None, "force": []}


def miss_glm_model_select(
    Y: Any = None,
    X: Any = None,
    seed: int | None = None,
    *,
    method: str | None = None,
    criterion: str = "bic",
    direction: str | None = None,
    force: Any = (),
    progress: bool | None = None,
    control: Mapping[str, Any] | None = None,
    **options: Any,
) -> Fit:
    """Choose a logistic model's terms (R's ``miss.glm.model.select``).

    Every column stays in the covariate model, and only the set of free coefficients varies. A
    factor enters or leaves whole, and an interaction only with its main effects.

    Parameters
    ----------
    Y, X
        The outcome and the table of candidate columns; or a formula and its data, which may
        be named ``formula=`` and ``data=``.
    seed : int, optional
        With SAEM and the other defaults, the choice is R's for the same seed.
    method : {"saem", "exact"}
        SAEM compares Monte Carlo values of `ll`, as R does. The exact method compares
        `ll_joint`, and is deterministic and much faster.
    criterion : {"bic", "aic"}
    direction : {"forward", "backward", "both", "exhaustive"}, optional
        The default is "both" under the exact method, and R's "forward" under the others.
        Forward and backward go to the end of their path and take its best model. "both" starts
        from the empty model, and adds or drops a term while that helps. "exhaustive" takes up to
        12 terms. Only SAEM's forward search leaves out the empty model, as R's does.
    force : list of str or int
        Terms that every model has: by name, or by the position of a column as in `subsets`.
    progress : bool, optional
        Whether to show a bar on stderr for the search and the last fit; by default, if long.
    control : dict, optional
        See `miss_glm_control`.
    **options
        The other arguments of `miss_glm`, such as ``family`` or ``weights``.

    Returns
    -------
    Fit
        The chosen model, with its terms in `selected` and every model tried in `selection`.
    """
    options |= {"method": method} | ({} if seed is None else {"seed": seed})
    search = {"criterion": criterion, "direction": direction, "force": force}
    family = glm_family(options.pop("family", "binomial"))
    return _select("miss_glm_model_select", family, Y, X, search, progress, control, options)


def miss_lm_model_select(
    Y: Any = None,
    X: Any = None,
    *,
    method: str | None = None,
    criterion: str = "bic",
    direction: str | None = None,
    force: Any = (),
    progress: bool | None = None,
    control: Mapping[str, Any] | None = None,
    **options: Any,
) -> Fit:
    """Choose a linear model's terms (R's ``miss.lm.model.select``, corrected).

    R compares the likelihoods of different sets of columns, which are not comparable. Here every
    column stays in the covariate model, as in the paper's section 5.1.

    Parameters
    ----------
    Y, X, criterion, direction, force, progress
        As in `miss_glm_model_select`.
    method : {"em", "exact"}
        As in `miss_lm`.
    control : dict, optional
        See `miss_lm_control`.
    **options
        The other arguments of `miss_lm`, such as ``weights``.

    Returns
    -------
    Fit
        The chosen model, with its terms in `selected` and every model tried in `selection`.
    """
    options |= {"method": method}
    search = {"criterion": criterion, "direction": direction, "force": force}
    return _select("miss_lm_model_select", "gaussian", Y, X, search, progress, control, options)


def miss_coxph_model_select(
    formula: str,
    data: Any = None,
    *,
    criterion: str = "bic",
    direction: str | None = None,
    force: Any = (),
    progress: bool | None = None,
    control: Mapping[str, Any] | None = None,
    **options: Any,
) -> Fit:
    """Choose a Cox model's terms. Any ``strata()`` stay in every model.

    Parameters
    ----------
    formula, data, control
        As in `miss_coxph`.
    criterion, direction, force, progress
        As in `miss_glm_model_select`.
    **options
        The other arguments of `miss_coxph`, such as ``weights``.

    Returns
    -------
    Fit
        The chosen model, with its terms in `selected` and every model tried in `selection`.
    """
    search = {"criterion": criterion, "direction": direction, "force": force}
    name = "miss_coxph_model_select"
    return _select(name, "cox", formula, data, search, progress, control, options)


def _select(
    name: str,
    family: str,
    Y: Any,
    X: Any,
    search: dict[str, Any],
    progress: bool | None,
    control: Any,
    options: dict[str, Any],
) -> Fit:
    Y = options.pop("formula", None) if Y is None else Y
    X = options.pop("data", None) if X is None else X
    if Y is None or X is None:
        raise InputError(f"{name} needs an outcome and a table of columns, or a formula and data.")
    request = _request(family, control, options, [*search, "progress"])
    search = _checked_search(**search)
    progress = None if progress is None else check.flag("progress", progress)
    if isinstance(Y, str):
        leading, spec = [repr(Y)], request.of_formula(Y, X, searching=True)
    else:
        leading, spec = ["Y", "X"], request.of_arrays(Y, X, searching=True)
    _check_width(spec)
    changed = {key: value for key, value in search.items() if value != _SEARCH_DEFAULTS[key]}
    search["direction"] = search["direction"] or ("both" if spec.method == "exact" else "forward")
    with guarded():
        record, training = select(spec, progress=progress, **search)
    made_by = Procedure(spec, partial(select, progress=False, **search), run)
    return finish(record, training, describe_call(name, leading, request, **changed), X, made_by)


def _request(family: str, control: Any, options: dict[str, Any], others: list[str]) -> Request:
    request = read_request(family, control, options, others)
    if request.control.subsets is not None:
        raise InputError("Selection sets subsets itself. Use force for terms that must stay in.")
    if request.control.lambda_ > 0:
        raise InputError(
            "AIC and BIC do not compare penalised fits. Leave out lambda_, or select with the "
            "lasso by fitting with alpha=1."
        )
    return request


def _checked_search(criterion: Any, direction: Any, force: Any) -> dict[str, Any]:
    criterion = criterion.lower() if isinstance(criterion, str) else criterion
    directions = ["forward", "backward", "both", "exhaustive"]
    return {
        "criterion": check.choice("criterion", criterion, ["bic", "aic"]),
        "direction": None
        if direction is None
        else check.choice("direction", direction, directions),
        "force": [] if force is None else check.as_list(force),
    }


def _check_width(spec: Specification) -> None:
    """Refuse a search that would reach models which fit any outcome perfectly."""
    size, rows = len(spec.with_intercept(spec.free)), len(spec.design.positions)
    if size > rows:
        raise InputError(
            f"The largest model has more coefficients ({size}) than rows ({rows}), and AIC and BIC "
            "would favour one that fits perfectly. Offer fewer columns, or select with the lasso "
            "by fitting with lambda_ and alpha=1."
        )
