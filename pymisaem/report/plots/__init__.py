"""Plots of plain tables. Each takes a matplotlib figure to draw in, or makes its own."""
