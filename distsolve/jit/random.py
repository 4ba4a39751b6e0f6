"""Random numbers for kernels."""

import numpy as np

from distsolve.jit.kernel import helper


@helper
def uniform(key: int) -> float:
    """A number in (0, 1) that depends on the key alone, whichever worker asks (splitmix64)."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(bits >> np.uint64(12)) + 0.5) / (1 << 52)
