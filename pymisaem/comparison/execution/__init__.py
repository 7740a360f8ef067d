"""From a list of tasks to tidy tables of their fits."""
