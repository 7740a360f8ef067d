"""The log-likelihood of a table, with its first two derivatives."""
