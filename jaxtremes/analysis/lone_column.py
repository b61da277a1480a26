"""A short record of annual peaks has no joint tail to fit, so one of its columns is analysed alone."""

from jaxtremes.analysis.event import parse_event
from jaxtremes.analysis.options import FEWEST_ROWS, Options, Question
from jaxtremes.analysis.record import Record
from jaxtremes.core.event_text import has_sum
from jaxtremes.core.wording import option
from jaxtremes.io.discharge import discharge_column


def lone_column(record: Record, options: Options, question: Question) -> tuple[str, str] | None:
    """The column, and the decision in words. None if the table is to be analysed whole, or nothing singles one out."""
    table, event = record.table, question.event
    is_short = record.per_year == 1 and len(table) < FEWEST_ROWS and table.shape[1] > 1
    if not is_short or any((options.quantile, options.models, options.window, question.at_least)):
        return None
    if isinstance(event, str) and has_sum(event, list(table)):
        return None
    if isinstance(event, str | dict):
        named = list(parse_event(event, table, None, options.lower).levels)
        found = (named[0], "the event names it") if len(named) == 1 else None
    else:
        found = discharge_column(table)
    if found is None:
        return None
    name, why = found
    return name, (
        f"{len(table)} years are too few for a joint analysis, so {name!r} is analysed alone, as {why}; "
        f"{option('columns')} chooses another"
    )
