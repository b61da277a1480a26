"""What `analyze` returns."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxtremes.analysis.answering import answer, finished
from jaxtremes.analysis.change.covariates import SettingsLike, plain_settings
from jaxtremes.analysis.design.values import AnalysisDesignValues
from jaxtremes.analysis.event import EventLike, plain_event
from jaxtremes.analysis.joint import TableAnalysis
from jaxtremes.analysis.options import Question
from jaxtremes.analysis.series import LevelAnalysis, analyze_column
from jaxtremes.core.progress import progress_steps
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.types import EventKind, PerColumn
from jaxtremes.core.warn import warn
from jaxtremes.core.wording import spelled, spelled_errors
from jaxtremes.inference.design.conditional import Conditional
from jaxtremes.report import page, terminal
from jaxtremes.report.content.series import series_report
from jaxtremes.report.content.table import table_report
from jaxtremes.report.document import Report, return_period
from jaxtremes.report.script import Call
from jaxtremes.report.trust import Trust, reasons

Class = TypeVar("Class", bound=type)


@contextmanager
def computing() -> Iterator[None]:
    """Float64 for this thread alone, and errors that name options as the caller does."""
    with jax.enable_x64(True), spelled_errors():
        yield


def plain(value: Any) -> Any:
    """An option's value in Python's own types, and apart from the caller's list."""
    if isinstance(value, np.generic | np.ndarray | jax.Array | pd.Index | pd.Series):
        value = value.tolist()
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def _in_double(*methods: str) -> Callable[[Class], Class]:
    """For inherited methods that ask one series' fit, which is in float64 whatever the caller's setting."""

    def decorate(cls: Class) -> Class:
        for name in methods:
            setattr(cls, name, computing()(getattr(cls, name)))
        return cls

    return decorate


@_in_double("mean", "quantile", "sample")
class _DoubleConditional(Conditional):
    pass


@_in_double("expected_shortfall", "event_set")
class Analysis(AnalysisDesignValues):
    """The answer to one question about a record, with its report. `analyze` makes it.

    Printed, it gives the answer and how far to trust it. In a notebook it shows the whole report. It has the design
    values of a fit, such as ``return_curve``; their periods are between separate events, and ``per_year`` is by default
    the record's own.
    """

    def __init__(self, found: TableAnalysis | LevelAnalysis, call: Call):
        super().__init__(found)
        self._call = call
        self._report = table_report(found, call) if isinstance(found, TableAnalysis) else series_report(found, call)

    def conditional(self, levels: PerColumn | str, event: EventKind = "all") -> Conditional:
        """The law of a row given an event in it, as for a fit. It has ``mean()``, ``quantile(q)`` and ``sample``."""
        with computing():
            return _DoubleConditional(self._event(levels, event))

    def _last(self, name: str) -> Any:
        """What this answer was asked with."""
        return (self._call.asked or self._call.keywords).get(name)

    @property
    def probability(self) -> Estimate:
        """The chance that one row holds the event, with its 95% interval."""
        return Estimate(*map(float, self._found.probability))

    @property
    def return_period(self) -> Estimate:
        """The mean time between separate events: in years, or in rows where a year's rows are not known."""
        return Estimate(*map(float, return_period(self._found)))

    @property
    @entry_point
    def return_level(self) -> Estimate:
        """For one series, the level of ``period``, in the data's units.

        For a table, each part is a Series with the level that each of the event's columns has alone, as
        ``analyze(data, columns=[name])`` gives it. They are fitted on first use, and are no joint event of that period.
        """
        if isinstance(self._found, LevelAnalysis):
            return Estimate(*map(float, self._found.level))
        return Estimate(*(self._own_levels[part].copy() for part in Estimate._fields))

    @cached_property
    def _own_levels(self) -> pd.DataFrame:
        event, levels = self._found.event, {}
        with computing(), progress_steps(None) as progress:
            for done, name in enumerate(event.levels):
                progress(f"Finding the return level of {name}", done, len(event.levels))
                try:
                    alone = analyze_column(self._found.record, name, name in event.low)
                    alone = finished(alone, Question(at=self._last("at")), lambda *_: None)
                except ValueError as error:
                    levels[name] = Estimate(np.nan, np.nan, np.nan)
                    warn(f"{name!r} has no return level: {spelled(str(error))}")
                    continue
                levels[name] = alone.level
                if doubts := [reason.text for reason in reasons(alone) if reason.trust == Trust.LOW]:
                    warn(f"the return level of {name!r} is {Trust.LOW.verdict}. {spelled(' '.join(doubts))}")
        return pd.DataFrame(list(levels.values()), list(levels))

    @cached_property
    def today(self) -> "Analysis | None":
        """The same question for the record's last year, if a trend was found or covariates or a setting were given."""
        if (change := self._found.change) is None or change.today is None:
            return None
        return self.ask(self._last("event"), at_least=self._last("at_least"), at=change.today.setting, progress=False)

    @property
    def probability_ratio(self) -> Estimate | None:
        """The event's probability at the first of two settings in ``at``, over that at the second. The 95% interval
        allows for the errors that the two answers share."""
        return None if self._found.change is None else self._found.change.ratio

    @property
    def trust(self) -> Literal["good", "fair", "low"]:
        """The gravest finding's verdict: well supported, to be used with care, or a rough guide only."""
        return self._report.json["trust"]

    @property
    def warnings(self) -> list[str]:
        """What to be wary of, in sentences."""
        return list(map(spelled, self._report.json["warnings"]))

    @property
    def models(self) -> pd.DataFrame:
        """A row for each family, heaviest first, and last for the estimate with "no family": its ``status``, ``clic``,
        ``probability``, ``lower`` and ``upper``, whether the data have ``contradicted`` it, and its ``weight``."""
        return self._report.models.copy()

    @entry_point
    def ask(
        self,
        event: EventLike | None = None,
        *,
        at_least: int | None = None,
        period: float | None = None,
        at: SettingsLike | None = None,
        progress: bool | None = None,
    ) -> "Analysis":
        """Answer another event from the same fits.

        Args:
            event: As in `analyze`.
            at_least: How many of this event's columns must pass their level. By default, all.
            period: That of one series' return level, or of two columns' return curve. By default, that of this answer.
            at: As in `analyze`. By default, that of this answer; ``{}`` is the record's average.
            progress: As in `analyze`.

        Returns:
            A new analysis. This one stays as it is.

        Examples:
            >>> result.ask({"wave": 9, "surge": 0.7}, at_least=1).return_period
        """
        with computing(), progress_steps(progress) as steps:
            asked = {"event": plain_event(event), "at_least": plain(at_least)}
            asked["period"] = self._last("period") if period is None else plain(period)
            asked["at"] = self._last("at") if at is None else plain_settings(at)
            fitted = self._found.fitted.original if isinstance(self._found, TableAnalysis) else self._found.fitted
            return Analysis(answer(fitted, Question(**asked), steps), self._call._replace(asked=asked))

    def to_dict(self) -> dict[str, Any]:
        """The JSON of ``jaxtremes analyze --json``, as plain Python.

        Returns:
            A new dictionary. What is unknown or infinite is None, and its sentences spell an option both ways.

        Examples:
            >>> result.to_dict()["return_period"]["unit"]
            'years'
        """
        return deepcopy(self._report.json)

    @entry_point
    def write_report(self, folder: str | PathLike[str]) -> Path:
        """Write ``report.html``, ``report.json`` and the tables as CSV.

        Args:
            folder: It is made if need be, and an earlier report in it is replaced.

        Returns:
            The path of the page.

        Examples:
            >>> result.write_report("report").name
            'report.html'
        """
        folder = Path(folder).expanduser()
        with computing():
            report = self._report.whole()
        if any(self._call.file == (folder / f"{name}.csv").resolve() for name in report.tables):
            raise ValueError(f"the report would write a table over {self._call.path}; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        with computing():
            page.write(report, folder)
        return folder / "report.html"

    def __repr__(self) -> str:
        return terminal.summary(self._report)

    @entry_point
    def _repr_html_(self) -> str:
        with computing():
            return page.in_frame(self._report.whole())


def report_of(analysis: Analysis) -> Report:
    """For the command, which prints all of it."""
    return analysis._report
