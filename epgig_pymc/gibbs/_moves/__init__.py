"""The posterior as plain numbers, and the updates that leave it invariant."""
