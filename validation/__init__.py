"""Checks against R, simulations and benchmarks. Not part of the installed package."""
