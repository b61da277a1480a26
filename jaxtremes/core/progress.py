"""Progress bars for long work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# Takes the step in hand, how many are done, and how many there are.
Progress = Callable[[str, int, int], None]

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


@contextmanager
def progress_steps(show: bool | None) -> Iterator[Progress]:
    """For a few slow steps with names. A terminal or a notebook gets a bar unless ``show`` is false, and a log gets a
    line a step only if it is true."""
    bar: Any = None
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())

    def begin(step: str, done: int, total: int) -> None:
        nonlocal bar
        if show is False or done == total:
            return
        if is_watched:
            from tqdm.auto import tqdm  # slow to import

            if bar is None:
                layout = "{n}/{total} |{bar:12}| {desc}"
                bar = stack.enter_context(tqdm(desc=step, total=total, bar_format=layout, leave=False))
            bar.n, bar.total = done, total
            bar.set_description_str(step)
        elif show:
            print(f"[{done}/{total}] {step}", file=sys.stderr, flush=True)

    with ExitStack() as stack:
        yield begin
