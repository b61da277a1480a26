"""What the commands share: plain errors, JAX's set-up and a few options."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer
from rich.console import Console

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]


def console() -> Console:
    # Column names are the user's text, never markup.
    return Console(markup=False, highlight=False, emoji=False)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError, ImportError) as error:
        message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        print(f"jaxtremes: {message}", file=sys.stderr)
        raise typer.Exit(2) from None


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def set_up_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
