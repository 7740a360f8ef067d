"""Eliminates Cox's baseline, which has too many jumps for a place among the `Coordinates`.

A row meets the baseline only through its own log Lambda, which acts as m does. So the information
that the two share is the derivative of the row's score in m, and the baseline's own is
tridiagonal: the work is linear in the rows.
"""

import numpy as np

from pymisaem.engines.exact.families.base import NuisanceSums
from pymisaem.engines.exact.families.cox import Cox
from pymisaem.engines.exact.likelihood.coordinates import Coordinates
from pymisaem.engines.exact.likelihood.objective import Point
from pymisaem.engines.exact.likelihood.posterior import Mixture
from pymisaem.engines.exact.likelihood.scores import row_scores
from pymisaem.numerics.arrays import Floats


def eliminate(point: Point, place: Coordinates) -> NuisanceSums | None:
    """Return the baseline's observed information, coupled to all `Coordinates`; if there is one."""
    family, parameters = place.family, point.parameters
    if point.baseline is not None or not isinstance(family, Cox):
        return point.baseline

    def visit(mixture: Mixture) -> Floats:
        g1, g2 = mixture.average(lambda part: part.ratios[:2])
        tilts = [
            part.ratios[:3] - g1[part.block.owner] * np.vstack([part.mean**0, part.ratios[:2]])
            for part in mixture.parts
        ]
        cross = -np.hstack(list(row_scores(mixture, place, tilts)))
        return family.piece(_outcomes(mixture), mixture.row_weights, g1, g1 * g1 - g2, cross)

    pieces = list(point.objective.each(visit, parameters, order=4))
    point.baseline = family.total(pieces, parameters.nuisance)
    return point.baseline


def baseline_scores(mixture: Mixture, directions: Floats) -> Floats:
    """Return each row's score along (A, jumps) directions of the baseline."""
    family, g1 = mixture.parts[0].block.family, mixture.average(lambda part: part.ratios[0])
    assert isinstance(family, Cox)
    return family.along(_outcomes(mixture), g1, mixture.parameters.nuisance, directions)


def _outcomes(mixture: Mixture) -> Floats:
    block = mixture.parts[0].block
    return np.asarray(block.y)[block.starts]
