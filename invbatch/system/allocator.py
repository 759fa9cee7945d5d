"""Settings for the C library's allocator. They hold for a whole process, so only the command makes them."""

import ctypes
import platform

_TRIM_THRESHOLD = -1  # The numbers of glibc's options.
_MMAP_THRESHOLD = -3
_LARGEST_REUSED = 32 << 20  # Bytes. By itself, glibc rises to this only once it has freed an array so large.


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays for the next ones. Otherwise each pays for fresh pages, again and again."""
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, _LARGEST_REUSED)
        set_option(_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)
