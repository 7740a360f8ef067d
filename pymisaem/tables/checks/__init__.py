"""What can be found wrong with a table before any fit."""
