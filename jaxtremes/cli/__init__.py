"""The ``jaxtremes`` command. JAX is imported only by the commands that compute."""

import io
import sys

import typer

from jaxtremes.cli.analyzing import analyze, demo
from jaxtremes.cli.grid import grid
from jaxtremes.cli.reading import inspect

app = typer.Typer(
    help="How likely is it that several things go wrong at once?",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


@app.callback()
def _allow_any_letters() -> None:
    # A console in a legacy code page lacks the letters of some names and units.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


app.command()(analyze)
app.command()(inspect)
app.command()(grid)
app.command()(demo)


def main() -> None:
    app()
