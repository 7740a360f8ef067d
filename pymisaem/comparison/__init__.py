"""Compare ways of handling missing covariates, and add your own as plugins.

The names exported here are the whole public interface; the modules are not part of it.
"""

from pymisaem.comparison.comparison_result import Comparison
from pymisaem.comparison.interface import Comparator, Fitted, hookimpl
from pymisaem.comparison.registry import list_plugins
from pymisaem.comparison.regression import Regression
from pymisaem.comparison.sample import Sample
from pymisaem.comparison.scenario import Scenario
from pymisaem.comparison.study_result import Study
from pymisaem.comparison.study_run import study
from pymisaem.comparison.table_run import compare

__all__ = [
    "Comparator",
    "Comparison",
    "Fitted",
    "Regression",
    "Sample",
    "Scenario",
    "Study",
    "compare",
    "hookimpl",
    "list_plugins",
    "study",
]
