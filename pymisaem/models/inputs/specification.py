"""What is to be fitted: a design, with the columns that get a coefficient."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from pymisaem.errors import InputError, Note, quoted, suggest
from pymisaem.models.inputs.arguments import shown
from pymisaem.models.inputs.control import Control, check_method, refuse_unless_exact
from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.tables.checks.screening import check_scale, screen
from pymisaem.tables.design.recipe import Recipe
from pymisaem.tables.design.training import Design
from pymisaem.tables.limits import MAX_GAUSSIAN_COLUMNS, check_level_count

INTERCEPT = "(Intercept)"
_ENOUGH_CLUSTERS = 30


@dataclass(frozen=True)
class Specification:
    """A screened design. Columns are counted from 0, without the intercept."""

    design: Design
    method: str
    control: Control
    cov_type: str | None  # None if the user did not say
    kept: Ints  # the columns in the covariate model: all but the aliased ones
    subset: Ints  # the columns that are reported, in the user's order
    unpaired: bool
    notes: tuple[Note, ...]
    auxiliary: Ints  # the columns of the auxiliaries' design that are not aliased
    components: int | None = 1  # None leaves the count to BIC

    @property
    def robust(self) -> bool:
        """Whether the sandwich is wanted, under which any weights are sampling weights."""
        return self.cov_type == "robust"

    @property
    def counts(self) -> Floats:
        """How many observations each row stands for."""
        weights = self.design.weights
        return np.ones(len(self.design.positions)) if weights is None or self.robust else weights

    @property
    def free(self) -> Ints:
        """The places, among the kept columns, of the coefficients that are estimated."""
        place = {column: k for k, column in enumerate(self.kept.tolist())}
        return np.array([place[j] for j in self.subset.tolist() if j in place], dtype=np.intp)

    def with_intercept(self, places: Ints) -> list[int]:
        """Return places among the kept columns as places in beta, after the intercept's."""
        intercept = int(self.design.recipe.intercept)
        return [0] * intercept + (places + intercept).tolist()

    def kept_names(self) -> list[str]:
        """Return the name of each entry of the engine's beta."""
        recipe = self.design.recipe
        return [INTERCEPT] * recipe.intercept + [recipe.columns[j].name for j in self.kept]

    def variable_names(self) -> list[str]:
        """Return the names of the engine's variables, as far as the last auxiliary."""
        recipe, auxiliary = self.design.recipe, self.design.auxiliary
        if self.method != "exact":
            return [recipe.names[j] for j in self.kept]
        names = [variable.name for variable in recipe.variables] + ["offset"] * recipe.has_offset
        names += [root.name for root in recipe.derivation.roots]
        return names + ([auxiliary.recipe.names[j] for j in self.auxiliary] if auxiliary else [])

    def narrowed(self, subset: list[int]) -> Specification:
        """Return the same design with other columns reported."""
        control = Control(self.control, subsets=[column + 1 for column in subset])
        return replace(self, control=control, subset=np.array(subset, dtype=np.intp))


def specify(
    design: Design, method: str, control: Control, cov_type: str | None, searching: bool = False
) -> Specification:
    """Check that the method can fit the design, and screen its columns."""
    recipe = design.recipe
    if not recipe.intercept:
        refuse_unless_exact(method, ["a model without an intercept"])
    notes = [*check_method(control, method), *design.notes]
    subset = resolve_columns(recipe, control.subsets, "subsets")
    matrix, names = recipe.matrix(design.rows.values), recipe.names
    check_scale(matrix, names)
    check_scale(np.asarray(design.rows.y)[None], [recipe.response])
    if design.rows.offset is not None:
        check_scale(design.rows.offset[None], ["offset"])
    # Of a dependent set the last column goes, so those that need a coefficient come first.
    order = subset + sorted(set(range(len(names))) - set(subset))
    if order != sorted(order):
        matrix, names = matrix[order], [names[j] for j in order]
    penalised = control.lambda_ > 0
    strata = _stratum_dummies(design)
    screening = screen(
        np.vstack([strata, matrix]) if len(strata) else matrix,
        ["strata"] * len(strata) + names,
        intercept=recipe.has_constant,
        penalised=penalised or searching or len(subset) < min(len(names), matrix.shape[1]),
        keep_collinear=penalised and control.alpha < 1 and method == "exact",
    )
    kept = np.sort(np.array(order, dtype=np.intp)[screening.kept[len(strata) :]])
    if method != "exact" and len(kept) > MAX_GAUSSIAN_COLUMNS and np.isnan(matrix).any():
        raise InputError(
            f'Under method="{method}" the covariate model would have {len(kept):,} Gaussian '
            f'columns; the limit is {MAX_GAUSSIAN_COLUMNS:,}. Use fewer, or method="exact", which '
            "counts only those with missing values."
        )
    auxiliary, aliased = _screen_auxiliaries(design, kept)
    return Specification(
        design=design,
        method=method,
        control=control,
        cov_type=cov_type,
        kept=kept,
        subset=np.array(subset, dtype=np.intp),
        auxiliary=auxiliary,
        unpaired=bool(screening.unpaired),
        notes=(
            *notes,
            *screening.notes,
            *aliased,
            *_few_clusters(design, len(subset) + recipe.intercept),
        ),
    )


def _stratum_dummies(design: Design) -> Floats:
    """Return the columns that a Cox model's baselines absorb, beside the constant."""
    if not design.recipe.strata:
        return np.zeros((0, 0))
    stratum = design.recipe.stratum(design.rows)
    check_level_count("strata()", len(levels := np.unique(stratum)))
    return (stratum == levels[1:, None]).astype(float)


def _screen_auxiliaries(design: Design, kept: Ints) -> tuple[Ints, list[Note]]:
    """Leave out the auxiliary columns that the model's own, and the outcome, determine."""
    if design.auxiliary is None:
        return np.zeros(0, dtype=np.intp), []
    recipe, own = design.recipe, design.auxiliary.recipe
    extra = own.matrix(design.auxiliary.rows.values)
    check_scale(extra, own.names)
    matrix = np.vstack([recipe.matrix(design.rows.values)[kept], np.asarray(design.rows.y), extra])
    names = [recipe.names[j] for j in kept] + [recipe.response, *own.names]
    usable = screen(matrix, names, intercept=True, penalised=True).kept[len(kept) + 1 :]
    lost = tuple(name for name, keep in zip(own.names, usable, strict=True) if not keep)
    message = (
        f"The auxiliary {quoted(lost)} is constant, or follows from other columns, so it was left "
        "out. Remove it from auxiliary to silence this."
    )
    return np.flatnonzero(usable), [Note("aliased", message, lost)] * bool(lost)


def _few_clusters(design: Design, coefficients: int) -> list[Note]:
    if design.cluster is None or design.cluster.df:  # in strata, t intervals allow for few
        return []
    count = design.cluster.count
    singular = count <= coefficients
    message = (
        f"There are only {count} clusters for {coefficients} coefficients, so the cluster-robust "
        "standard errors are probably too small. With so few, make the cluster a term instead."
    )
    few = singular or count < _ENOUGH_CLUSTERS
    return [Note("few_clusters", message, warning=singular)] if few else []


def plain_name(name: str) -> str:
    """Return a name without what typing may change: spaces, quotes, and the order of a:b."""
    return ":".join(sorted(name.replace("`", "").replace(" ", "").split(":")))


def resolve_columns(recipe: Recipe, chosen: list[Any] | None, argument: str) -> list[int]:
    """Return the design columns meant by names, terms, or positions counted from 1."""
    if chosen is None:
        return list(range(len(recipe.columns)))
    known: dict[str, list[int]] = {}
    for j, column in enumerate(recipe.columns):
        known.setdefault(column.term, []).append(j)
    known = {column.name: [j] for j, column in enumerate(recipe.columns)} | known
    known = {name.replace("`", ""): columns for name, columns in known.items()} | known
    loosely = {plain_name(name): columns for name, columns in known.items()}
    result: list[int] = []
    for item in chosen:
        if not isinstance(item, str):
            columns = [_position(item, len(recipe.columns), argument)]
        elif item == INTERCEPT:
            raise InputError(f"{argument} is for the covariates. Leave {INTERCEPT} out of it.")
        elif not (columns := known.get(item) or loosely.get(plain_name(item), [])):
            raise InputError(
                f"{argument} names {item!r}, which is not a column or a term of the model."
                + (suggest(item, known) or " Check it against the formula.")
            )
        if repeated := set(result) & set(columns):
            name = recipe.columns[min(repeated)].name
            raise InputError(f"{argument} has {name!r} twice. List each column once.")
        result += columns
    return result


def _position(item: Any, size: int, argument: str) -> int:
    if isinstance(item, Real) and not isinstance(item, bool) and item in range(1, size + 1):
        return int(float(item)) - 1
    raise InputError(
        f"{argument} takes column names, or positions counted from 1 as in R (here 1 to {size}; "
        f"the intercept is not counted), so {shown(item)} is not valid."
    )
