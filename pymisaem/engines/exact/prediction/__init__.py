"""What a fitted model says of rows: their outcomes and their missing values."""
