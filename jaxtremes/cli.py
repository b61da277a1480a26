"""The ``jaxtremes`` command. JAX is imported only by the commands that compute."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

if TYPE_CHECKING:
    from jaxtremes.report.analysis import Analysis

app = typer.Typer(
    help="How likely is it that several things go wrong at once?",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
File = Annotated[Path, typer.Argument(help="A CSV file with a header, and a column for each variable.")]
Columns = Annotated[str | None, typer.Option(help="The columns to use, as A,B. By default, all.")]
Out = Annotated[Path | None, typer.Option(help="A folder for report.html and report.json.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]


def _console(stderr: bool = False) -> Console:
    # Column names are the user's text, never markup.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        print(f"jaxtremes: {message}", file=sys.stderr)
        raise typer.Exit(2) from None


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _set_up_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxtremes"
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # without a cache every run compiles, which is only slower
    jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _report(run: Callable[[Any], "Analysis"], out: Path | None, as_json: bool) -> None:
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
    errors = _console(stderr=True)
    parts = SpinnerColumn(), TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*parts, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Starting")

        def progress(step: str, done: int, total: int) -> None:
            bar.update(task, description=step, completed=done, total=total)
            # A log gets a line a step, once the input has passed its checks.
            if not errors.is_terminal and done < total:
                print(f"[{done}/{total}] {step}", file=sys.stderr, flush=True)

        analysis = run(progress)

    from jaxtremes.report import content, terminal

    text = json.dumps(content.as_json(analysis), indent=2)
    if as_json:
        print(text)
    else:
        terminal.show(analysis, _console())
    if out is not None:
        from jaxtremes.report import page

        (out / "report.json").write_text(text + "\n", encoding="utf-8")
        (out / "report.html").write_text(page.render(analysis), encoding="utf-8")
        print(f"Wrote {out / 'report.html'} and {out / 'report.json'}", file=sys.stderr)


@app.command()
def analyze(
    file: File,
    columns: Columns = None,
    quantile: Annotated[float, typer.Option(help="The share of each column that is not in its tail.")] = 0.95,
    event: Annotated[
        str | None, typer.Option(help='Such as "A>30,B>25", or "*>30". By default, each column\'s 1-in-100 level.')
    ] = None,
    at_least: Annotated[
        int | None,
        typer.Option(help="How many of the event's columns must pass their level: 1 for any. By default, all."),
    ] = None,
    lower: Annotated[bool, typer.Option("--lower", help='Study low values; write the event like "*<-3".')] = False,
    block: Annotated[int | None, typer.Option(help="Rows per block, for intervals under serial dependence.")] = None,
    models: Annotated[
        str | None,
        typer.Option(help="The families to fit, as Logistic,HuslerReiss. By default, all that are affordable."),
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Fit the margins and several families, check them, and give the probability of a joint extreme."""
    with _plain_errors():
        from jaxtremes.io.tables import read

        reading = read(file, _names(columns))
        _set_up_jax()
        from jaxtremes.report import analysis

        options = analysis.Options(quantile, event, at_least, lower, block, _names(models))
        _report(lambda progress: analysis.analyze(file.name, reading, options, progress), out, as_json)


@app.command()
def inspect(file: File, columns: Columns = None, as_json: AsJson = False) -> None:
    """Show how a file is read."""
    from jaxtremes.io.tables import read

    with _plain_errors():
        reading = read(file, _names(columns))
    facts, table = reading.facts(), reading.table
    ranges = table.agg(["min", "median", "max"]).T.assign(missing=table.isna().sum())
    if as_json:
        print(
            json.dumps(
                facts | {"summary": json.loads(ranges.to_json(orient="index")), "warnings": reading.doubts}, indent=2
            )
        )
        return
    print(f"{file.name}: {facts['rows']:,} rows, {len(facts['columns'])} columns, missing cells: {facts['missing']:,}")
    print(
        *(f"- {decision}" for decision in reading.decisions),
        *(f"Warning: {doubt}" for doubt in reading.doubts),
        sep="\n",
    )
    print(ranges.to_string(float_format="{:.6g}".format))


@app.command()
def demo(out: Out = None, as_json: AsJson = False) -> None:
    """Analyse a simulated station network, and show the known truth beside the estimate."""
    with _plain_errors():
        _set_up_jax()
        from jaxtremes.report.demo import run_demo

        _report(run_demo, out, as_json)


def main() -> None:
    app()
