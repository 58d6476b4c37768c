"""PyMC models, sampling and diagnostics."""
