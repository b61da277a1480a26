"""Refusing at once what cannot fit in memory."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from jaxtremes.core.arrays import default_device, float_info
from jaxtremes.core.data import check_count

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_ALWAYS_FITS = 2**27


def _limit_files() -> Iterator[Path]:
    """Those of this process's control group and of each above it: Slurm limits the job, and runs a task below it."""
    groups = {"": "/", "memory": "/"}  # by controller; version 2 names none
    with suppress(ValueError, OSError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        yield from (_CGROUPS / controller / group / name for group in (own, *own.parents))


def memory_limit(on_host: bool) -> float:
    """The bytes of an accelerator, or of the machine, its container or its job; infinite where unknown."""
    if not on_host and (stats := default_device().memory_stats()):
        return stats.get("bytes_limit", math.inf)
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _limit_files():
        with suppress(ValueError, OSError):
            limits.append(int(path.read_text()))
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
