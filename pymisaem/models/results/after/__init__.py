"""What is asked after the fit: contrasts, effects, imputations, sensitivity and validation."""
