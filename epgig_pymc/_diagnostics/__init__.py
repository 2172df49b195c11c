"""Warnings about answers that would look fine and be wrong, whichever method gives them."""
