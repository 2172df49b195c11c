"""Counts of operations, by which kernels share a sweep. No clock is read, so a seed fixes all.

The unit is a multiplication with an entry of a dense X. Other work counts to the nearest power of
ten. The counts decide only how often a kernel runs, never what is sampled.
"""

BLOCKED = 0.1  # a multiplication within a product of matrices
INDEXED = 10.0  # one with an entry of a sparse X
VARIATE = 1e3  # a random draw, with the logarithms around it
INTERPRETED = 1e6  # the Python between the compiled loops of a sweep
NEGLIGIBLE = 1e7  # work per sweep that is not worth saving
