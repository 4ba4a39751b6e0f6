"""Let a worker keep the memory that its tasks free.

By default glibc hands each large array back to the system, and the next task pays a page fault for
every page of it. On a city that was about a twentieth of the whole time.
"""

import ctypes
import platform
from functools import cache

M_TRIM_THRESHOLD = -1  # the numbers of `mallopt`'s parameters
M_MMAP_THRESHOLD = -3
KEPT_BYTES = 256 << 20  # more than a task of the largest cities frees
LARGEST_KEPT_ARRAY = 32 << 20  # the most that glibc allows


@cache
def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)
        libc.mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_ARRAY)
