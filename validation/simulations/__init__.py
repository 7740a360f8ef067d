"""Simulations of bias, coverage and selection. Each is a command; none needs R."""
