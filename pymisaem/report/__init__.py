"""Text, plots and HTML, made from plain tables."""
