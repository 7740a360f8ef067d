"""The built-in comparators against their peers in R."""
