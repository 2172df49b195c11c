"""The solver: EM at given hyperparameters, and along a schedule of them."""
