"""Compare ways of handling missing covariates, and add your own as plugins.

The names exported here are the whole public interface; the modules are not part of it.
"""

from pymisaem.comparison.crossval import Comparison, compare
from pymisaem.comparison.plugin.interface import Comparator, Fitted, Regression, Sample, hookimpl
from pymisaem.comparison.plugin.registry import list_plugins
from pymisaem.comparison.scenario import Scenario
from pymisaem.comparison.studies import Study, study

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
