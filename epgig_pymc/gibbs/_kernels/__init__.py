"""The transitions that leave the posterior invariant, and the choice among them."""
