"""Settings of the C allocator for code that constantly allocates and frees arrays of some megabytes."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # the names of glibc's malloc.h


def configure_allocator() -> None:
    """Make glibc keep freed arrays, since each new one would otherwise fault in page by page.

    This holds for the whole process, so only our own processes call it, and the Python API does not.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)
        mallopt(_ARENA_MAX, 1)  # so that threads reuse each other's memory
