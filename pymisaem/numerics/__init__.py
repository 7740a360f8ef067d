"""Numerical building blocks, with no knowledge of tables or models."""
