"""How the scalar kernels are compiled."""

import numba

# Without an explicit fastmath=False a kernel inherits the setting of its first caller, and
# reassociation undoes the rearrangements that avoid cancellation.
kernel = numba.njit(cache=True, error_model="numpy", fastmath=False, nogil=True)
