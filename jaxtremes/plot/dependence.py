"""Plots of tail dependence: what the data show, against what models say."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxtremes.core.data import Table, as_table, check_probability, checked_table, column_positions
from jaxtremes.core.types import Blocks, EventKind, MatrixLike, Numbers, TableLike
from jaxtremes.empirical.joint import Counts, count_exceedances, pooled_chi
from jaxtremes.inference.results.answers import Answers
from jaxtremes.models.base import DependenceModel
from jaxtremes.models.events import required_count
from jaxtremes.models.pareto.base import ParetoTails
from jaxtremes.plot.style import GREY, INK, axes, band, legend, look, name_ticks, plain

_Shown = Answers | DependenceModel
Fits = _Shown | Sequence[_Shown] | Mapping[str, _Shown]
_TICKS = np.array([0.2, 0.5, 0.8, 0.9, 0.95, 0.99, 0.997, 0.999, 0.9999, 0.99999])
_FEWEST_EXCEEDANCES = 10


def _model(fit: Any, table: Table, positions: tuple[int, ...]) -> DependenceModel:
    """The model of some of a table's columns, found by name where both have names."""
    model, names = fit, None
    if isinstance(fit, Answers):
        if fit._solution.status.ndim:
            raise TypeError("fits must hold single fits; take fits[i] from a batch")
        model, names = fit._solution.fitted.model, fit.columns
        model = model.max_stable() if isinstance(model, ParetoTails) else model
    if not isinstance(model, DependenceModel):
        raise TypeError(f"fits must hold dependence models, or fits of them; got {type(model).__name__}")
    if names is not None and table.names is not None:
        return model.subset(column_positions([table.names[j] for j in positions], names, model.dim, "x"))
    if model.dim != table.values.shape[1]:
        raise ValueError(f"{type(model).__name__} has {model.dim} columns, but x has {table.values.shape[1]}")
    return model.subset(positions)


def _chosen(x: Any, fits: Any, columns: Sequence[Any] | None) -> tuple[np.ndarray, str, list[tuple[str, Any]]]:
    """The chosen columns' values, what to call them, and each model of them with its label."""
    table = checked_table(x, "x", min_columns=2)
    dim = table.values.shape[1]
    positions = tuple(range(dim)) if columns is None else column_positions(list(columns), table.names, dim, "columns")
    if len(positions) < 2:
        raise ValueError(f"columns must name at least 2 columns; got {columns}")
    listed = list(fits.values()) if isinstance(fits, Mapping) else fits if isinstance(fits, list | tuple) else [fits]
    models = [_model(fit, table, positions) for fit in listed]
    labels = fits if isinstance(fits, Mapping) else [type(model).__name__ for model in models]
    names = [f"column {j}" if table.names is None else plain(table.names[j]) for j in positions]
    subject = " and ".join(names) if len(names) == 2 else f"{len(names)} columns"
    return table.values[:, positions], subject, list(zip(map(plain, labels), models, strict=True))


def _quantile_axis(ax: Axes, ticks: Any, label: str) -> None:
    ax.set_xscale("logit")
    ax.set_xticks(ticks, [f"{tick:.5g}" for tick in ticks])
    ax.minorticks_off()
    ax.set_xlabel(label)


def _coefficient(
    symbol: str, of_chi: Callable[[Any, Any], Any], x: Any, fits: Any, columns: Any, u: Any, block: Any, ax: Axes | None
) -> Axes:
    values, subject, models = _chosen(x, fits, columns)
    if u is None:
        last = min(_FEWEST_EXCEEDANCES / np.median((~np.isnan(values)).sum(axis=0)), 0.2)
        u = 1 - np.geomspace(0.2 if last < 0.02 else 0.5, last, 25)
    check_probability("u", u)
    u = np.sort(np.ravel(u))
    found, share = pooled_chi(values, u, block)
    if np.isnan(found.value).all():
        raise ValueError(f"no row of x has a value above u = {u[0]:g} beside another value; lower u")
    ax = axes(ax)
    with np.errstate(divide="ignore", invalid="ignore"):
        value, lower, upper = (of_chi(part, share) for part in found)
    ax.plot(u, value, ".-", color=INK, linewidth=1, markersize=4, label="observed", zorder=3)
    band(ax, u, lower, upper, GREY, "95% band")
    pairs = np.triu_indices(values.shape[1], 1)
    for position, (label, model) in enumerate(models):
        fitted = np.array([np.asarray(model.chi(float(level)))[pairs].mean() for level in u])
        ax.plot(u, of_chi(fitted, 1 - u), label=label, markevery=(position, 6), markersize=4, **look(position))
    within = _TICKS[(u[0] - 1e-9 <= _TICKS) & (u[-1] + 1e-9 >= _TICKS)]
    _quantile_axis(ax, within if len(within) > 1 else u[[0, -1]], "Quantile u")
    ax.set_ylabel(f"{symbol} of {subject}" if values.shape[1] == 2 else f"{symbol}, all pairs of {subject}")
    ax.set_ylim(np.fmin(np.nanmin(lower), 0) - 0.02, 1.02)
    legend(ax, ncols=1 + (len(models) > 1))
    return ax


def chi(
    x: TableLike,
    fits: Fits = (),
    *,
    columns: Sequence[Hashable] | None = None,
    u: Numbers | None = None,
    block: Blocks | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The empirical χ(u) = P(U_i > u | U_j > u) of x (n, d) with a pointwise 95% band, against that of each fit.

    It levels off above 0 where the largest values come together, and falls to 0 where they do not.

    Args:
        fits: A fit or a model, a list of them, or a mapping that gives them names.
        columns: A pair, or several columns, whose pairs are then pooled. By default, all.
        u: The quantiles to draw; by default up to that with 10 values above it.
        block: Rows per block, or a label for each row, for a band under serial dependence.
    """
    return _coefficient("χ(u)", lambda chi, share: chi, x, fits, columns, u, block, ax)


def chi_bar(
    x: TableLike,
    fits: Fits = (),
    *,
    columns: Sequence[Hashable] | None = None,
    u: Numbers | None = None,
    block: Blocks | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Like ``chi``, for χ̄(u) = 2 log(1 − u) / log P(U_i > u, U_j > u) − 1.

    It is 0 under independence, and climbs to 1 where χ stays above 0.
    """
    return _coefficient(
        r"$\bar\chi$(u)", lambda chi, share: 2 * np.log(share) / np.log(chi * share) - 1, x, fits, columns, u, block, ax
    )


def draw_counts(counts: Counts, expected: Sequence[tuple[str, Any]], ax: Axes | None) -> Axes:
    ax, size = axes(ax), len(counts.quantiles)
    observed, (lower, upper) = counts.observed[:size], counts.rows * np.array(counts.frequency_interval())[:, :size]
    errors = np.maximum([observed - lower, upper - observed], 0)
    style: dict[str, Any] = {"color": INK, "markersize": 10, "elinewidth": 1, "capsize": 3, "zorder": 3}
    ax.errorbar(counts.quantiles, observed, errors, fmt="*", label="observed, 95% interval", **style)
    for position, (label, values) in enumerate(expected):
        ax.plot(counts.quantiles, values[:size], label=label, markersize=4, linewidth=1.2, **look(position))
    # Counts span orders of magnitude, and may be 0.
    ax.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
    top = max([upper.max(), *(np.nanmax(values[:size]) for _, values in expected)])
    ticks = np.outer(10.0 ** np.arange(8), [1, 2, 5]).ravel()
    ax.set_yticks([0, *ticks[(ticks > top / 50) & (ticks < 1.1 * top)]])
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set(ylim=(-top / 2000, 1.1 * top), ylabel="Joint exceedances")
    _quantile_axis(ax, counts.quantiles, "Quantile of each column")
    legend(ax, ncols=1 + (len(expected) > 3))
    return ax


def joint_exceedances(
    x: TableLike,
    fits: Fits = (),
    event: EventKind = "all",
    *,
    columns: Sequence[Hashable] | None = None,
    quantile: float = 0.95,
    block: Blocks | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How many complete rows of x (n, d) have "all", "any" or at least ``event`` columns above a quantile, against how
    many each fit expects, from ``quantile`` to a tenth of its exceedance rate. The other arguments are as in ``chi``.

    A model that fits every pair well can be far off here.
    """
    values, subject, models = _chosen(x, fits, columns)
    check_probability("quantile", quantile)
    count = required_count(event, values.shape[1])
    counts = count_exceedances(values, count, quantile, block)
    if not counts.rows:
        raise ValueError("no row of x has a value in every column; choose fewer columns")
    expected = [(name, counts.rows * np.asarray(m.exceedance_probability(counts.rates, count))) for name, m in models]
    ax = draw_counts(counts, expected, ax)
    how_many = f"at least {count} of " if count < values.shape[1] else "all " * (count > 2)
    ax.set_ylabel(f"Rows with {how_many}{subject} above")
    return ax


def tpdm(matrix: MatrixLike, *, ax: Axes | None = None) -> Axes:
    """A heat map of a tail pairwise dependence matrix (d, d), such as ``jx.tpdm(x)``. Missing entries stay blank."""
    table = as_table(matrix, "matrix")
    values = np.asarray(table.values)
    if values.shape[0] != values.shape[1]:
        raise ValueError(f"matrix must be square, as from jx.tpdm(x); got shape {values.shape}")
    side = min(3 + 0.12 * len(values), 6.5)
    ax = axes(ax, (side + 1, side))
    top = max(1, np.nanmax(values))
    image = ax.imshow(values, cmap="viridis", vmin=0, vmax=top, interpolation="none")
    if len(values) <= 8:
        for (i, j), value in np.ndenumerate(values):
            colour = "white" if value < 0.6 * top else INK
            ax.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        name_ticks(axis, table.names or range(len(values)))
    if table.names is None:
        ax.set(xlabel="Column", ylabel="Column")
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label="Tail pairwise dependence", shrink=0.8)
    return ax
