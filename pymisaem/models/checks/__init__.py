"""What a fit has to tell its user, as notes."""
