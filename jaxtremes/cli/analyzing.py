"""The ``analyze`` and ``demo`` commands."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from jaxtremes.cli.common import AsJson, console, names, plain_errors, set_up_jax
from jaxtremes.cli.reading import reads_table

if TYPE_CHECKING:
    from jaxtremes.report.document import Report

Out = Annotated[Path | None, typer.Option(help="A folder for report.html, report.json and the tables as CSV.")]


def _report(run: Callable[[Any], "Report"], source: Path | None, out: Path | None, as_json: bool) -> None:
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
    errors = console(stderr=True)
    parts = SpinnerColumn(), TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*parts, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Starting")

        def progress(step: str, done: int, total: int) -> None:
            bar.update(task, description=step, completed=done, total=total)
            # A log gets a line a step, once the input has passed its checks.
            if not errors.is_terminal and done < total:
                print(f"[{done}/{total}] {step}", file=sys.stderr, flush=True)

        report = run(progress)

    from jaxtremes.report import page, terminal

    # A closed pipe must not cost the files, nor a failed write the answer.
    try:
        if out is not None:
            if source and any(source.resolve() == (out / f"{name}.csv").resolve() for name in report.tables):
                raise ValueError(f"--out would write a table over {source}; choose another folder")
            page.write(report, out)
    finally:
        if as_json:
            print(json.dumps(report.json, indent=2))
        else:
            terminal.show(report, console())
    if out is not None:
        print(f"Wrote {out / 'report.html'}, with report.json and {len(report.tables)} CSV files", file=sys.stderr)


@reads_table
def analyze(
    file: Path,
    reading: Any,
    quantile: Annotated[
        float | None,
        typer.Option(
            help="The share of each column that is not in its tail. By default, 0.95 for a long table, and "
            "chosen by a scan for one series."
        ),
    ] = None,
    event: Annotated[
        str | None, typer.Option(help='Such as "A>30,B>25", or "*>30". By default, each column\'s 1-in-100 level.')
    ] = None,
    at_least: Annotated[
        int | None,
        typer.Option(help="How many of the event's columns must pass their level: 1 for any. By default, all."),
    ] = None,
    lower: Annotated[bool, typer.Option("--lower", help='Study low values; write the event like "*<-3".')] = False,
    per_year: Annotated[
        float | None,
        typer.Option(help="Rows in a year, where dates do not tell: 365.25 for days, 1 for annual maxima."),
    ] = None,
    period: Annotated[
        float | None, typer.Option(help="For one series: the return period in years. By default, 100.")
    ] = None,
    block: Annotated[
        int | None,
        typer.Option(help="Rows per block for the intervals; 1 takes rows as independent. By default, chosen."),
    ] = None,
    run: Annotated[int | None, typer.Option(help="How many ordinary rows end an event. By default, chosen.")] = None,
    models: Annotated[
        str | None,
        typer.Option(help="The families to fit, as Logistic,HuslerReiss. By default, all that are affordable."),
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Say how often several columns are extreme together, or give one series' return levels."""
    set_up_jax()
    from jaxtremes.analysis.options import Options
    from jaxtremes.report.running import report_on

    options = Options(quantile, event, at_least, lower, block, run, per_year, period, names(models))
    _report(lambda progress: report_on(file, reading, options, progress), file, out, as_json)


def demo(out: Out = None, as_json: AsJson = False) -> None:
    """Analyse a simulated station network, and show the known truth beside the estimate."""
    with plain_errors():
        set_up_jax()
        from jaxtremes.report.demo import run_demo

        _report(lambda progress: run_demo(out, progress), None, out, as_json)
