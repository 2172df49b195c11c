"""Save and load models and MAP results."""

from epgig_pymc._storage.objects import load, save

__all__ = ["load", "save"]
