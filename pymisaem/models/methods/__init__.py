"""One file for each method, and the search among models."""
