"""From a start to the maximum."""
