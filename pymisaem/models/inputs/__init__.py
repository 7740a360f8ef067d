"""From a user's call to a checked specification."""
