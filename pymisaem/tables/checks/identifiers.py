"""Notice a column that names the rows, when the dot has swept it into the model."""

import re

import numpy as np

from pymisaem.errors import InputError, Note
from pymisaem.tables.formula.nodes import backquote
from pymisaem.tables.values.vectors import Vector

# "id" must be a word of its own, or "lipid" and "COVID" would match.
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uid|uuid)|id[\W_].*|unnamed: \d+|row[\W_]?(names?|num(ber)?)|mrn|seqn"
    r"|(pat|patient|subj|subject|case|record|person|user|customer|passenger|row)[\W_]?(id|no|nr))"
    r"|.*[a-z](Id|ID)"
)
_FEWEST_ROWS = 8  # below this, any column may happen to have no repeats
_MANY = 20


def check_identifier(name: str, vector: Vector, notes: list[Note], *, by_formula: bool) -> None:
    """Refuse a column that plainly identifies rows, and warn of one that may."""
    if vector.kind == "number":
        if not _is_numbering(name, vector.data):
            if by_formula and _counts_rows(vector.data):
                message = (
                    f"Column {name!r} counts the rows, and is used as a covariate. If it is only "
                    f"a row number, leave it out with `- {backquote(name)}`."
                )
                notes.append(Note("identifier", message, (name,)))
            return
        evidence = "by its name and its distinct whole numbers"
    else:
        distinct, count = len(vector.used_levels()), int((~np.isnan(vector.data)).sum())
        many = distinct > _MANY and (2 * distinct > count or _ID_NAME.fullmatch(name))
        if not (many or distinct == count >= _FEWEST_ROWS):
            return
        evidence = f"with {distinct} different values in {count} rows"
    term = backquote(name)
    advice = (
        f"Leave it out with `- {term}`, or keep it by naming it: `. + {term}`."
        if by_formula
        else f"Drop it from X (in a formula, `- {term}`)."
    )
    message = f"Column {name!r} looks like an identifier, {evidence}. {advice}"
    if vector.kind == "number" and not by_formula:
        notes.append(Note("identifier", message, (name,)))
    else:
        raise InputError(message)


def _is_numbering(name: str, values: np.ndarray) -> bool:
    if not _ID_NAME.fullmatch(name):
        return False
    values = values[~np.isnan(values)]
    distinct = len(np.unique(values))
    return not (values % 1).any() and (distinct > _MANY or distinct == len(values) >= _FEWEST_ROWS)


def _counts_rows(values: np.ndarray) -> bool:
    if len(values) <= _MANY or values[0] not in (0, 1) or values[-1] != values[0] + len(values) - 1:
        return False
    return bool((np.diff(values) == 1).all())
