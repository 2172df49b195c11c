"""The posterior that all algorithms share, and prediction from a point of it, without a graph."""
