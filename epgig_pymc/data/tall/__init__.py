"""Many rows reduced to few: from memory, from Dask, or from summary statistics."""
