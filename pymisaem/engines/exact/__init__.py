"""The exact likelihood; docs/methods.md derives it.

Letters used for shapes: P coefficients, q Gaussian columns, r predictors of those columns,
T dummies of incomplete factors, and U units. A unit is a row with one combination of levels
in its missing factors, so a row that misses no factor is one unit.
"""
