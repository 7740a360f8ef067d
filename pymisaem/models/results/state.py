"""All that a fit holds: its numbers, its model, and until it is saved its training rows."""

from dataclasses import dataclass, replace

from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError
from pymisaem.models.results.predictor import Predictor
from pymisaem.models.results.record import Record
from pymisaem.models.results.training import Training
from pymisaem.tables.design.recipe import Recipe


@dataclass
class FitState:
    """What the functions of this folder work on, and `Fit` wraps."""

    record: Record
    predictor: Predictor
    training: Training | None

    @property
    def recipe(self) -> Recipe:
        """The way from a table to the design."""
        return self.predictor.recipe

    def trained(self, purpose: str) -> Training:
        """Return the training rows, or say that `purpose` needs them."""
        if self.training is None:
            raise InputError(
                f"{purpose} needs the training rows, which a saved model does not hold. "
                "Pass the table if the method takes one, or fit the model again."
            )
        return self.training

    def whole_record(self) -> Record:
        """Return the record, with the joint likelihood that SAEM leaves until it is wanted."""
        if self.record.ll_joint is None:
            with guarded():
                found = self.trained("ll_joint").inference()
            ll_joint = float(found.row_joint.sum())
            self.record = replace(self.record, ll_joint=ll_joint, n_parameters=found.n_parameters)
        return self.record
