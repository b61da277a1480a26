"""Print a Markdown table for each study: ``python -m studies.defaults [names] [--runs N]``."""

import argparse
import importlib
import pkgutil
from collections.abc import Callable, Iterable

import studies.defaults

Row = tuple[str, str, str, float]


def all_studies() -> dict[str, Callable[[int], Iterable[Row]]]:
    found = {}
    for module in pkgutil.iter_modules(studies.defaults.__path__, "studies.defaults."):
        if not module.name.endswith("__main__"):
            own = getattr(importlib.import_module(module.name), "STUDIES", {})
            if twice := own.keys() & found.keys():
                raise ValueError(f"{module.name} uses the names of other studies: {sorted(twice)}")
            found |= own
    return found


def markdown(rows: Iterable[Row]) -> str:
    """A line for each world and measure, and a column for each size."""
    cells = {(world, measure, size): value for world, size, measure, value in rows}
    sizes = list(dict.fromkeys(size for _, _, size in cells))
    lines = [["World", "Measure", *sizes], ["---"] * (2 + len(sizes))]
    for line in dict.fromkeys(key[:2] for key in cells):
        values = (cells.get((*line, size)) for size in sizes)
        lines.append([*line, *("" if value is None else f"{round(value, 3) + 0:g}" for value in values)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main(arguments: list[str] | None = None) -> None:
    known = all_studies()
    parser = argparse.ArgumentParser(prog="python -m studies.defaults", description=studies.defaults.__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(known)}")
    parser.add_argument("--runs", type=int, default=100, help="simulated records in each world, at each size")
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.names if name not in known]:
        parser.error(f"no study is named {', '.join(unknown)}; choose from {', '.join(known)}")
    if given.runs < 1:
        parser.error("--runs must be at least 1")
    for name in given.names or known:
        print(f"### `{name}`\n\n{markdown(known[name](given.runs))}\n", flush=True)


if __name__ == "__main__":
    main()
