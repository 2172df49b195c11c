"""The PyMC graph behind the model classes: hierarchy, sampling geometry and data."""
