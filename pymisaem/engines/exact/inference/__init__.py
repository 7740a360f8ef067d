"""Standard errors, likelihoods and profiles at the maximum."""
