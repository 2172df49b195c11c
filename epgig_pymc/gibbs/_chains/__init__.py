"""Running chains: the order of the moves, warm-up, parallel work and diagnostics."""
