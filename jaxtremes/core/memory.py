"""Refusing at once what cannot fit in memory."""

import math
import os
from contextlib import suppress
from pathlib import Path

from jaxtremes.core.arrays import default_device, float_info
from jaxtremes.core.data import check_count

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**27


def memory_limit(on_host: bool) -> float:
    """The bytes of an accelerator, or of the machine or its container; infinite where unknown."""
    if not on_host and (stats := default_device().memory_stats()):
        return stats.get("bytes_limit", math.inf)
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def check_memory(numbers: float, request: str, cure: str, *, on_host: bool = False) -> None:
    """``numbers`` is how many floats the request holds at once, at the least."""
    needed = float(numbers) * float_info().bits / 8
    if needed > _ALWAYS_FITS and needed > (limit := memory_limit(on_host)):
        raise ValueError(
            f"{request} would need at least {needed / 2**30:,.1f} GiB of memory, and there are {limit / 2**30:,.1f}; "
            + cure
        )


def check_draws(n: int, width: int) -> None:
    check_count("n", n, 0)
    check_memory(2 * int(n) * width, f"{n:,} draws", "lower n, and draw again with other keys")
