"""The report as text."""

from rich import box
from rich.console import Console
from rich.table import Table

from jaxtremes.core.wording import spelled
from jaxtremes.report.document import Report
from jaxtremes.report.trust import Trust


def show(report: Report, console: Console) -> None:
    """The answer comes last, where the eye lands."""
    for section in report.sections:
        console.print(section.title, style="bold")
        console.print(spelled("\n".join(section.notes)))
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for position, name in enumerate(section.rows[0]):
            table.add_column(name, justify="right" if position else "left", overflow="fold")
        for row in section.rows[1:]:
            table.add_row(*row)
        console.print(table)
        console.print("".join(f"- {spelled(point)}\n" for point in section.points))
    console.print("The answer in figures", style="bold")
    console.print("\n".join(_facts(report)))
    console.print(f"\nHow far to trust it: {report.trust.verdict}", style="bold")
    for reason in report.reasons:
        console.print(f"- {spelled(reason.text)}", style="yellow" if reason.trust < Trust.GOOD else None)
    console.print(f"\n{report.answer}", style="bold")
    console.print("\n".join([report.interval, *map(spelled, report.remarks)]))


def _facts(report: Report) -> list[str]:
    return [f"{fact.label}: {fact.value}; {fact.detail}" for fact in report.facts]


def summary(report: Report) -> str:
    """The answer and how far to trust it, as plain text."""
    reasons = [f"- {spelled(reason.text)}" for reason in report.reasons]
    answer = [report.answer, report.interval, *map(spelled, report.remarks)]
    return "\n".join([*answer, "", *_facts(report), "", f"How far to trust it: {report.trust.verdict}", *reasons])
