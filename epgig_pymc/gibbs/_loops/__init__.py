"""The compiled loops of the kernels. They see arrays and numbers only."""
