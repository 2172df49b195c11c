"""The terms of the linear predictor, each with its prior: flat, sparse and Gaussian."""
