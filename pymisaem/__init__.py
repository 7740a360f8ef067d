"""Regression when covariates have missing values."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pymisaem._version import __version__
from pymisaem.errors import ConvergenceError, InputError, MisaemError, MisaemWarning

# Names load on first use, so that `pymisaem --help` does not wait for pandas or scikit-learn.
_HOMES = {
    "models.functions.regression": [
        "miss_glm",
        "miss_glm_fit",
        "miss_lm",
        "miss_lm_fit",
        "miss_coxph",
    ],
    "models.inputs.control": ["miss_glm_control", "miss_lm_control"],
    "models.functions.selection": [
        "miss_glm_model_select",
        "miss_lm_model_select",
        "miss_coxph_model_select",
    ],
    "models.functions.low_level": ["combinations", "likelihood_saem", "log_reg", "louis_lr_saem"],
    "models.functions.pooling": ["pool"],
    "models.results.fit": ["Fit", "load"],
    "models.estimators": ["MissingLinearRegression", "MissingLogisticRegression"],
    "tables.readers": ["read_table"],
    "report.missingness": ["missingness"],
    "comparison": ["Scenario", "compare", "study"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
_SUBMODULES = ["datasets"]

__all__ = ["ConvergenceError", "InputError", "MisaemError", "MisaemWarning", "__version__"]
__all__ += [*_HOME_OF, *_SUBMODULES]

if TYPE_CHECKING:  # what type checkers and editors see
    from pymisaem import datasets as datasets
    from pymisaem.comparison import Scenario as Scenario
    from pymisaem.comparison import compare as compare
    from pymisaem.comparison import study as study
    from pymisaem.models.estimators import MissingLinearRegression as MissingLinearRegression
    from pymisaem.models.estimators import MissingLogisticRegression as MissingLogisticRegression
    from pymisaem.models.functions.low_level import combinations as combinations
    from pymisaem.models.functions.low_level import likelihood_saem as likelihood_saem
    from pymisaem.models.functions.low_level import log_reg as log_reg
    from pymisaem.models.functions.low_level import louis_lr_saem as louis_lr_saem
    from pymisaem.models.functions.pooling import pool as pool
    from pymisaem.models.functions.regression import miss_coxph as miss_coxph
    from pymisaem.models.functions.regression import miss_glm as miss_glm
    from pymisaem.models.functions.regression import miss_glm_fit as miss_glm_fit
    from pymisaem.models.functions.regression import miss_lm as miss_lm
    from pymisaem.models.functions.regression import miss_lm_fit as miss_lm_fit
    from pymisaem.models.functions.selection import (
        miss_coxph_model_select as miss_coxph_model_select,
    )
    from pymisaem.models.functions.selection import miss_glm_model_select as miss_glm_model_select
    from pymisaem.models.functions.selection import miss_lm_model_select as miss_lm_model_select
    from pymisaem.models.inputs.control import miss_glm_control as miss_glm_control
    from pymisaem.models.inputs.control import miss_lm_control as miss_lm_control
    from pymisaem.models.results.fit import Fit as Fit
    from pymisaem.models.results.fit import load as load
    from pymisaem.report.missingness import missingness as missingness
    from pymisaem.tables.readers import read_table as read_table


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
