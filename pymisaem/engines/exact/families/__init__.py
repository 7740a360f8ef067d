"""The outcome's distribution given the linear predictor eta: one family a file."""

from pymisaem.engines.exact.families.base import Family
from pymisaem.engines.exact.families.bernoulli import Bernoulli
from pymisaem.engines.exact.families.gaussian import Gaussian

FAMILIES: dict[str, Family] = {family.name: family for family in (Bernoulli(), Gaussian())}
