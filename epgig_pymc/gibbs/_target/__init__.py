"""The posterior as plain numbers, and the state of a chain on it."""
