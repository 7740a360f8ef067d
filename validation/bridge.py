"""Run R code on Python values through rpy2, which is imported only on first use.

    run("coef(lm(y ~ x, data))", data=frame)

Going in, a DataFrame becomes a data.frame (text and categories become factors), an array a
vector or matrix, a dict a named list, and NaN becomes NA. Coming back, a named list becomes a
dict, a data.frame a DataFrame, numbers an array or a float, and NA becomes NaN or None.
"""

import functools
import os

import numpy as np
import pandas as pd

# Warnings and printing are dropped so that R does not write into the test log.
_EVALUATE = """
function(code, values) tryCatch({
  scope <- list2env(values, parent = globalenv())
  utils::capture.output(value <- suppressMessages(suppressWarnings(
    eval(parse(text = code, encoding = "UTF-8"), scope)
  )))
  list(TRUE, value)
}, error = function(error) list(FALSE, conditionMessage(error)))
"""


class RError(RuntimeError):
    """R stopped with an error."""


@functools.cache
def _r():
    # A fixed locale, so that R sorts levels and reads accents alike on every machine.
    os.environ["LC_ALL"] = "C.UTF-8"
    libraries = os.environ.get("LD_LIBRARY_PATH")
    from rpy2 import robjects

    # rpy2 puts the system's libraries first, so a child Python would load the wrong libpython.
    os.environ.pop("LD_LIBRARY_PATH", None)
    if libraries is not None:
        os.environ["LD_LIBRARY_PATH"] = libraries
    return robjects


@functools.cache
def _function(code):
    return _r().r(code)


@functools.cache
def why_missing(package="base"):
    """Return why an R package cannot be used, or None if it can."""
    try:
        _r()
    except ModuleNotFoundError:
        return 'rpy2 is not installed: pip install -e ".[r]"'
    except Exception as error:  # rpy2 raises several kinds when R is absent or too old
        return f"rpy2 cannot start R: {error}"
    if run("requireNamespace(package, quietly = TRUE)", package=package):
        return None
    return f"the R package {package} is not installed"


def run(code, /, **values):
    """Evaluate R code with `values` as its variables, and return its last value."""
    succeeded, value = _function(_EVALUATE)(code, to_r(values))
    if not succeeded[0]:
        raise RError(value[0])
    return from_r(value)


def to_r(value):
    robjects = _r()
    if value is None:
        return robjects.NULL
    if isinstance(value, pd.DataFrame):
        columns = to_r({str(name): _column(column) for name, column in value.items()})
        return _function("function(x) data.frame(x, check.names = FALSE)")(columns)
    if isinstance(value, dict):
        items = _function("list")(*map(to_r, value.values()))
        return _function("setNames")(items, robjects.StrVector(list(value)))
    if isinstance(value, pd.Series):
        return _column(value)
    if isinstance(value, robjects.rinterface.Sexp):
        return value
    return _vector(np.asarray(value))


def _vector(array):
    robjects = _r()
    flat = array.ravel(order="F")
    if array.dtype.kind in "UO":
        vector = robjects.StrVector(flat.tolist())
    elif array.dtype.kind == "b":
        vector = robjects.BoolVector(flat.tolist())
    else:
        numbers = robjects.FloatVector(flat.astype(float))
        vector = _function("function(x) replace(x, is.nan(x), NA)")(numbers)
    return _function("matrix")(vector, *array.shape) if array.ndim == 2 else vector


def _column(column):
    if pd.api.types.is_numeric_dtype(column):
        numbers = _vector(column.to_numpy(dtype=float, na_value=np.nan))
        return _function("as.logical")(numbers) if pd.api.types.is_bool_dtype(column) else numbers
    factor = pd.Categorical(column)
    build = _function("function(i, l, o) factor(i, seq_along(l) - 1, labels = l, ordered = o)")
    levels = _r().StrVector([str(level) for level in factor.categories])
    return build(_vector(factor.codes), levels, bool(factor.ordered))


def from_r(value):
    kind = _function("typeof")(value)[0]
    if kind == "NULL":
        return None
    if "data.frame" in value.rclass:
        columns = zip(value.names, value, strict=True)
        return pd.DataFrame({name: _from_column(column) for name, column in columns})
    if kind == "list":
        items = [from_r(item) for item in value]
        names = from_r(_function("function(x) as.list(names(x))")(value)) if items else []
        return dict(zip(names, items, strict=True)) if names else items
    array = _from_vector(value, kind)
    shape = _function("function(x) as.integer(dim(x))")(value)
    if len(shape) > 1:
        return array.reshape(tuple(shape), order="F")
    return array.tolist()[0] if array.size == 1 else array


def _from_vector(value, kind):
    if kind == "character":
        absent = _function("is.na")(value)
        return np.array([None if na else str(x) for x, na in zip(value, absent, strict=True)])
    # As doubles, because an integer NA would arrive as -2147483648.
    numbers = np.array(_function("as.double")(value))
    numbers[np.isnan(numbers)] = np.nan  # NA is a signalling NaN, which makes NumPy warn
    return numbers.astype(bool) if kind == "logical" and not np.isnan(numbers).any() else numbers


def _from_column(column):
    kind = _function("typeof")(column)[0]
    values = _from_vector(column, kind)
    if "factor" in column.rclass:
        codes = np.nan_to_num(values, nan=0).astype(int) - 1
        levels = list(_function("levels")(column))
        return pd.Categorical.from_codes(codes, levels, "ordered" in column.rclass)
    return pd.array(values, dtype="boolean") if kind == "logical" else values
