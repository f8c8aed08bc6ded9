"""The threads that share compiled work among the cores."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache


def cores() -> int:
    """How many cores this process may use, or as many as TOFRES_THREADS says."""
    asked = os.environ.get("TOFRES_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_pool() -> ThreadPoolExecutor:
    return _pool(os.getpid(), cores())


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by the process, as threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="tofres")
