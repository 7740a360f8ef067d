"""Times pymisaem beside its peers: ``python -m validation.benchmark``."""
