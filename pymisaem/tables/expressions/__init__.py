"""The value of a formula's variables on a table, from a fixed list of R's functions."""
