"""What following a change needs to know of each kind of analysis: a table, one series' peaks, or its annual maxima."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Generic, Self, TypeVar

import numpy as np
import pandas as pd

from jaxtremes.analysis.change.columns import Column
from jaxtremes.analysis.change.covariates import Setting
from jaxtremes.analysis.change.design import Conditions, Design, Unfollowable
from jaxtremes.analysis.change.exceedances import Exceedances, Peaks
from jaxtremes.analysis.change.findings import Answer
from jaxtremes.analysis.change.laws import ChangingLaw, from_logs
from jaxtremes.analysis.change.maxima import Maxima
from jaxtremes.analysis.ensemble.tails import MOST_EXCESSES, SHARES
from jaxtremes.analysis.families import quick_among
from jaxtremes.analysis.joint import TableAnalysis
from jaxtremes.analysis.record import Record
from jaxtremes.analysis.serial import episodes
from jaxtremes.analysis.series import LevelAnalysis, in_data_units, level_table
from jaxtremes.core.blocks import consecutive_blocks
from jaxtremes.core.results import Estimate

Found = TypeVar("Found", TableAnalysis, LevelAnalysis)
# A season needs several rows in a year to show.
_FEWEST_ROWS_A_YEAR = 12
_FEWEST_MAXIMA = 15
# A slope needs more peaks than a stationary tail does.
_PEAKS_A_YEAR, _FEWEST_PEAKS = 6, 160
# With fewer, the shape's prior lifts a light tail. They are taken as far as this share of the rows allows.
_AMPLE_PEAKS, _AMPLE_SHARE = 500, 0.08


@dataclass(frozen=True)
class Subject(ABC, Generic[Found]):
    analysis: Found
    _chances: dict[Hashable, np.ndarray] = field(default_factory=dict)

    @property
    def record(self) -> Record:
        return self.analysis.record

    @property
    def is_list(self) -> bool:
        """Whether the rows are events, of which a year has no fixed number."""
        labels = self.record.reading.table.index
        is_irregular = isinstance(labels, pd.DatetimeIndex) and not isinstance(
            self.record.table.index, pd.DatetimeIndex
        )
        return (self.record.per_year or 0) > 1 and (is_irregular or labels.has_duplicates)

    @property
    def dates(self) -> pd.DatetimeIndex | None:
        """Of the rows, if they can show a season."""
        labels, is_fine = self.record.table.index, (self.record.per_year or 0) >= _FEWEST_ROWS_A_YEAR
        return labels if isinstance(labels, pd.DatetimeIndex) and is_fine else None

    @property
    def block(self) -> float:
        return max(self.record.per_year or 1, self.analysis.serial.block or 1)

    @property
    def observed(self) -> np.ndarray:
        return self.record.table[list(self.analysis.event.levels)].notna().any(axis=1).to_numpy()

    @property
    def is_extrapolated(self) -> bool:
        return not self.analysis.is_counted

    @property
    def level(self) -> Estimate | None:
        return None

    def for_rows(self, values: pd.DataFrame) -> pd.DataFrame:
        """From the record's rows to those of the law."""
        return values

    @property
    def _key(self) -> Hashable:
        """What a law depends on, beside its design."""
        return None

    @abstractmethod
    def _fitted(self, design: Design, seasonal_dependence: bool) -> ChangingLaw: ...

    def law(self, name: str, design: Design, seasonal_dependence: bool = False) -> ChangingLaw:
        """It is kept with the fits, for other questions."""
        laws = self.analysis.fitted.laws
        if (name, self._key) not in laws:
            laws[name, self._key] = self._fitted(design, seasonal_dependence)
        return laws[name, self._key]

    def _column(self, name: str, x: np.ndarray, share: float, design: Design) -> Column:
        x = x[design.kept]
        share = min(share, MOST_EXCESSES / max(np.isfinite(x).sum(), 1))
        return Column(name, x, share, design, consecutive_blocks(self.analysis.serial.block, len(x)))

    def log_chance(self, law: ChangingLaw, conditions: Conditions) -> np.ndarray:
        levels = tuple(self.analysis.event.signed_levels().values())
        if (key := (law, levels, conditions.rows.tobytes())) not in self._chances:
            self._chances[key] = law.log_chance(levels, conditions)
        return self._chances[key]

    @abstractmethod
    def answer(self, law: ChangingLaw, conditions: Conditions) -> Answer:
        """Without a setting or a return level."""

    def answer_at(self, law: ChangingLaw, setting: Setting) -> Answer:
        return self.answer(law, law.design.at(setting))._replace(setting=setting)

    def moved(self, law: ChangingLaw, setting: Setting) -> Self:
        """With whatever else follows the answer to a setting."""
        return self

    def average(self, seasonal: ChangingLaw | None) -> Answer:
        """The record's own answer, by the ``seasonal`` law if that is used."""
        if seasonal is not None:
            return self.answer_at(seasonal, {})
        return Answer({}, self.analysis.probability, self.analysis.events_a_row, self.level)


class _Table(Subject[TableAnalysis]):
    @property
    def _key(self) -> Hashable:
        event = self.analysis.event
        return tuple(event.levels), event.low, event.count

    def _fitted(self, design: Design, seasonal_dependence: bool) -> ChangingLaw:
        fitted, event, table = self.analysis.fitted, self.analysis.event, self.analysis.sides.table
        share = min(SHARES[0] * (1 - fitted.quantile), 1 / 3)
        columns = [self._column(name, table[name].to_numpy(), share, design) for name in event.levels]
        families, budget = quick_among(fitted.families), fitted.options.budget or 1
        return Exceedances(design, columns, event.count, families, budget, seasonal_dependence)

    def answer(self, law: ChangingLaw, conditions: Conditions) -> Answer:
        probability = from_logs(self.log_chance(law, conditions))
        return Answer({}, probability, self.analysis.episodes.rescaled(probability, 1), None)


class _Series(Subject[LevelAnalysis]):
    @property
    def level(self) -> Estimate:
        return self.analysis.level

    @property
    def is_extrapolated(self) -> bool:
        """The return level always is, and must not depend on the event."""
        return True

    @property
    @abstractmethod
    def _per_year(self) -> float:
        """The law's rows in a unit of time."""

    def answer(self, law: ChangingLaw, conditions: Conditions) -> Answer:
        chance = np.array(from_logs(self.log_chance(law, conditions)))
        rate = Estimate(*(chance * self._per_year / (self.record.per_year or 1)).tolist())
        return Answer({}, Estimate(*np.minimum(self.analysis.episodes.rescaled(rate, -1), 1)), rate, None)

    def _levels(self, law: ChangingLaw, setting: Setting, periods: np.ndarray) -> Estimate:
        found = law.return_levels(1 / (periods * self._per_year), law.design.at(setting))
        return in_data_units(self.analysis.fitted, found)

    def answer_at(self, law: ChangingLaw, setting: Setting) -> Answer:
        level = Estimate(*np.ravel(self._levels(law, setting, np.array([self.analysis.period]))).tolist())
        return super().answer_at(law, setting)._replace(level=level)

    def moved(self, law: ChangingLaw, setting: Setting) -> Self:
        """The table of levels, and the default event, which is passing one of them."""
        analysis, periods = self.analysis, self.analysis.levels.index.to_numpy()
        levels = level_table(analysis.fitted, periods, self._levels(law, setting, periods))
        # The record was not at the setting, so the periods say nothing of how often it should pass these levels.
        analysis = replace(analysis, levels=levels.assign(expected=np.nan) if setting else levels)
        if analysis.event.default:
            event = replace(analysis.event, levels=dict.fromkeys(analysis.event.levels, analysis.level.value))
            analysis = replace(analysis, event=event, episodes=episodes(self.record, event, analysis.serial.run))
        return type(self)(analysis)

    def average(self, seasonal: ChangingLaw | None) -> Answer:
        """The default event may have moved. One that can be counted still is."""
        alike = self.analysis.fitted.answer_to(self.analysis.event, self.analysis.period)
        found = Answer({}, alike.probability, alike.events_a_row, alike.level)
        if seasonal is None:
            return found
        by_season = self.answer_at(seasonal, {})
        return found._replace(level=by_season.level) if alike.is_counted else by_season


class _Peaks(_Series):
    @property
    def _per_year(self) -> float:
        return self.record.per_year or 1

    def _fitted(self, design: Design, seasonal_dependence: bool) -> ChangingLaw:
        """A row counts with its value if it is a cluster's peak."""
        series, sample = self.analysis.event.sign * self.record.table.iloc[:, 0], self.analysis.sample
        wanted = (sample.values > self.analysis.threshold).sum()
        if self.analysis.fitted.options.quantile is None:
            ample = min(_AMPLE_PEAKS, _AMPLE_SHARE * series.count())
            wanted = max(SHARES[0] * wanted, _PEAKS_A_YEAR * (self.record.years or 0), _FEWEST_PEAKS, ample)
        name, x, share = str(series.name), series.to_numpy(), min(wanted / series.count(), 1 / 3)
        every_row = self._column(name, x, share, design)
        if sample.base is None:
            return Exceedances(design, [every_row])
        is_peak = series.index.isin(sample.values.index) & series.isin(sample.values).to_numpy()
        # Clusters would merge under their base, so there a peak is the largest value within a run of it.
        nearby = series.rolling(2 * (self.analysis.serial.run or 0) + 1, min_periods=1, center=True).max()
        is_peak |= ((series == nearby) & (series <= sample.base)).to_numpy()
        floor = min(sample.base, every_row.threshold)
        peaks = self._column(name, np.where(is_peak, x, np.minimum(x, floor)), share, design)
        return Peaks(design, [peaks], base=sample.base, every_row=every_row)


class _AnnualMaxima(_Series):
    _per_year = 1.0
    dates = None

    @property
    def block(self) -> float:
        return self.analysis.fitted.options.block or 1

    @property
    def is_list(self) -> bool:
        return False

    @property
    def observed(self) -> np.ndarray:
        return self.analysis.sample.values.notna().to_numpy()

    def for_rows(self, values: pd.DataFrame) -> pd.DataFrame:
        """Where the maxima were taken from a finer record, each has its year's mean."""
        if self.analysis.sample.maxima_options is None:
            return values
        by_year = values.groupby(self.record.table.index.year.to_numpy()).mean()
        return by_year.reindex(self.analysis.sample.values.index).reset_index(drop=True)

    def _fitted(self, design: Design, seasonal_dependence: bool) -> ChangingLaw:
        sample = self.analysis.sample
        if sample.zeros:
            raise Unfollowable(
                f"{sample.zeros} of the annual extremes are 0, and no change is fitted to such a mixture"
            )
        if len(np.unique(x := sample.values.to_numpy()[design.kept])) < _FEWEST_MAXIMA:
            raise Unfollowable(f"a change cannot be fitted to fewer than {_FEWEST_MAXIMA} distinct annual extremes")
        return Maxima(design, str(self.record.table.columns[0]), x)


def subject_of(analysis: TableAnalysis | LevelAnalysis) -> Subject:
    if isinstance(analysis, TableAnalysis):
        return _Table(analysis)
    return (_AnnualMaxima if analysis.threshold is None else _Peaks)(analysis)
