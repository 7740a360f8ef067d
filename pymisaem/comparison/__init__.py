"""Compare ways of handling missing covariates, and add your own as plugins.

The names exported here are the whole public interface; the modules are not part of it.
"""

from pymisaem.comparison.comparison_result import Comparison
from pymisaem.comparison.interface import Comparator, Fitted, hookimpl
from pymisaem.comparison.registry import list_plugins
from pymisaem.comparison.scenario import Scenario
from pymisaem.comparison.study_result import Study

__all__ = ["Comparator", "Comparison", "Fitted", "Scenario", "Study", "hookimpl", "list_plugins"]
