"""Linear algebra on plain arrays, for the MAP and both samplers."""
