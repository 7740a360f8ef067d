"""The fitting algorithms: arrays in, estimates out."""
