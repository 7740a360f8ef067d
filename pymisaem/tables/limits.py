"""The stated limits on a model's size. Past them a fit would exhaust time or memory."""

from pymisaem.errors import InputError

MAX_COLUMNS = 2_000  # of the design, and so also terms of the expanded formula
MAX_GAUSSIAN_COLUMNS = 500  # of the covariate model
MAX_LEVELS = 500  # of one factor
MAX_FORMULA_LENGTH = 100_000  # characters
MAX_NESTING = 32  # brackets, calls and operators inside one another
MAX_EXPANSION = 1_000_000  # terms formed, repeats included, while a formula is multiplied out
MAX_LISTED = 100_000  # values in ranges such as 1:3, over the whole formula
MAX_DEGREE = 20  # of poly() and bs()
MAX_KNOTS = 100  # of a spline, and also its df
MAX_ORDERED_LEVELS = 95  # R's own limit for polynomial contrasts
MAX_OUTCOME_LEVELS = 100  # of an ordinal outcome
MAX_COUNT = 10_000_000  # of a count outcome
MAX_LOG_RANGE = 100  # of an offset that is exponentiated, and zero
MAX_MAGNITUDE = 1e60  # of a value, so that the variance of any coefficient is a float


def check_level_count(term: str, count: int, limit: int = MAX_LEVELS) -> None:
    """Refuse a factor with more than `limit` levels."""
    if count > limit:
        raise InputError(
            f"The factor {term} has {count:,} levels; the limit is {limit}. Merge rare levels, or "
            f"use it as a number. If it is an identifier, leave it out with `- {term}`."
        )
