"""A progress bar for work that turns out to be long."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_QUIET_SECONDS = 2.0


@contextmanager
def progress_bar(total: int, unit: str, show: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts finished items. The clock starts at its first call, after any compiling."""
    bar: Any = None

    def advance(count: int) -> None:
        nonlocal bar
        if bar is not None:
            with bar.get_lock():
                bar.update(count)
        elif show and count < total:
            from tqdm.auto import tqdm  # slow to import

            bar = stack.enter_context(tqdm(total=total, initial=count, unit=unit, delay=_QUIET_SECONDS, leave=False))

    with ExitStack() as stack:
        yield advance
