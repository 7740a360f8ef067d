"""The outcome's distribution given the linear predictor eta: one family a file."""

from pymisaem.engines.exact.families.base import Family
from pymisaem.engines.exact.families.bernoulli import Bernoulli
from pymisaem.engines.exact.families.cox import Cox
from pymisaem.engines.exact.families.gaussian import Gaussian
from pymisaem.engines.exact.families.negative_binomial import NegativeBinomial
from pymisaem.engines.exact.families.ordinal import Ordinal
from pymisaem.engines.exact.families.poisson import Poisson

_ALL = Bernoulli(), Gaussian(), Poisson(), NegativeBinomial(), Ordinal(), Cox()
FAMILIES: dict[str, Family] = {family.name: family for family in _ALL}
