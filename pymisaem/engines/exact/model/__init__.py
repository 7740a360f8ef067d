"""What is estimated: the layout of a model, and its parameters."""
