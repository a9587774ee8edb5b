"""Compiled loops, and their threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

_VALUES_PER_THREAD = 50_000  # below this a thread costs more than it saves


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a hot loop with numba: cached, free of the GIL, with sums that may be reordered but NaN intact."""
    import numba

    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)
    if cache := getattr(compiled, "_cache", None):  # numba would let a full disk end the study
        cache.save_overload = partial(_if_there_is_room, cache.save_overload)
    return compiled


def _if_there_is_room(save: Callable[..., None], *arguments: Any) -> None:
    with suppress(OSError):
        save(*arguments)


def in_threads(loop: Callable[..., None], rows: int, values_per_row: int, *arguments: Any) -> None:
    """Share `loop(start, stop, *arguments)` over `rows` independent rows among the cores.

    Plain threads, because numba's own fallback pool aborts when two runs use it at once.
    NUMBA_NUM_THREADS limits their number.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(int(os.environ.get("NUMBA_NUM_THREADS", cores)), rows, rows * values_per_row // _VALUES_PER_THREAD)
    if threads <= 1:
        loop(0, rows, *arguments)
        return
    edges = [rows * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(loop, edges[part], edges[part + 1], *arguments) for part in range(1, threads)]
        loop(0, edges[1], *arguments)
        for other in others:
            other.result()
