"""Keeping a long-lived process small, and its garbage collections short."""

import ctypes
import gc

# For glibc's mallopt.
ARENA_MAX, MMAP_THRESHOLD = -8, -3
# Less than one sweep, as the hundreds of a prescan would leave holes in the heap.
OWN_PAGES_BYTES = 32 * 1024


def shorten_collections() -> None:
    """Call once all is loaded. Walking every module's objects would hold up the stop path."""
    gc.collect()
    gc.freeze()


def spare_memory() -> None:
    """Else glibc gives each thread its own heap, and keeps large arrays once they are freed."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(ARENA_MAX, 1)
        mallopt(MMAP_THRESHOLD, OWN_PAGES_BYTES)


def give_back() -> None:
    """A run's arrays hang in reference cycles, and leave holes in the heap that glibc keeps."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
