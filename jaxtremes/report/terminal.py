"""The report as text."""

from rich import box
from rich.console import Console
from rich.table import Table

from jaxtremes.report import content
from jaxtremes.report.analysis import Analysis


def show(analysis: Analysis, console: Console) -> None:
    """The answer comes last, where the eye lands."""
    console.print(content.data_summary(analysis))
    sections = content.sections(analysis)
    for section in (sections[name] for name in ("margins", "dependence", "models", "checks")):
        console.print(f"\n{section.title}", style="bold")
        console.print(section.note)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for position, name in enumerate(section.header):
            table.add_column(name, justify="right" if position else "left", overflow="fold")
        for row in section.rows:
            table.add_row(*row)
        console.print(table)
    console.print()
    for warning in analysis.warnings:
        console.print(f"Warning: {warning}", style="yellow")
    headline, *reasons = content.answer(analysis)
    console.print(f"\n{headline}", style="bold")
    console.print("\n".join(reasons))
