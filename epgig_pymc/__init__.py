"""Sparse regression with EP-GIG priors in PyMC."""
