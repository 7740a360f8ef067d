"""The built-in comparators, one a file, written against the public plugin API."""
