"""What a fit holds, and all that can be asked of it."""
