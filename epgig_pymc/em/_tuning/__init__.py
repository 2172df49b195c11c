"""Which fit: the grid of hyperparameters, its scores, and the `rules` that choose."""
