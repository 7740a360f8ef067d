"""What users call: R-named functions, selection, fits, estimators and storage."""
