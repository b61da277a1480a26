"""Diagnostics of a fit of ``ConditionalExtremes``, for one given column and one other, on the Laplace scale."""

from collections.abc import Hashable
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from jaxtremes.core.data import check_choice, check_probability, checked_table, column_positions
from jaxtremes.core.types import Blocks, Names, Numbers, TableLike
from jaxtremes.inference.fitting import fit_batch
from jaxtremes.inference.results.fit import Fit
from jaxtremes.models.conditional.heffernan_tawn import ConditionalExtremes, fitted_rows
from jaxtremes.plot.style import BLUE, GREY, INK, ORANGE, axes, band, legend, look, plain

Coefficient = Literal["a", "b"]
_GROUPS = 6


class _Pair(NamedTuple):
    """The given column's row in the model, the other's position, and their labels."""

    row: int
    other: int
    given_label: str
    other_label: str


def _pair(places: tuple[int, ...], names: Names, dim: int, given: Hashable, other: Hashable) -> _Pair:
    first, second = column_positions([given, other], names, dim, "the pair")
    if first not in places:
        raise ValueError(f"the fit is not given {given!r}; fit ConditionalExtremes(given={given!r})")
    return _Pair(
        places.index(first), second, *(f"column {j}" if names is None else plain(names[j]) for j in (first, second))
    )


def _residuals(fit: Fit, given: Hashable, other: Hashable) -> tuple[ConditionalExtremes, _Pair, np.ndarray, np.ndarray]:
    """The model, the pair, and x and Z in the rows where the given column is extreme."""
    model = fit._solution.fitted.central_model() if isinstance(fit, Fit) else None
    if not isinstance(model, ConditionalExtremes) or np.ndim(fit.status) or not fit.converged:
        raise TypeError("fit must be one converged fit of ConditionalExtremes; take fits[i] from a batch")
    pair = _pair(model._places, fit.columns, fit.observed.size, given, other)
    return model, pair, *fitted_rows(model, pair.row, pair.other)


def conditional_residuals(fit: Fit, given: Hashable, other: Hashable, *, ax: Axes | None = None) -> Axes:
    """The residuals Z of one column against the given one. Neither their centre nor their spread should drift.

    The legend has the p-values of Kendall's τ for Z and for |Z − mean|. They take the rows as independent, and are
    too large on average, since a and b were fitted to remove just such trends.

    Args:
        fit: Of ``ConditionalExtremes``.
        given: The column that is extreme.
        other: The column whose residuals are drawn. Any gaps in it have been filled.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        ``jx.plot.conditional_residuals(fit, "NO", "NO2")``
    """
    _, pair, x, z = _residuals(fit, given, other)
    ax, groups = axes(ax), np.array_split(np.arange(len(x)), min(_GROUPS, len(x) // 2))
    ax.plot(x, z, ".", color=GREY, markersize=4)
    at, centre, spread = np.transpose([(np.median(x[rows]), z[rows].mean(), z[rows].std()) for rows in groups])
    trends = [stats.kendalltau(x, values).pvalue for values in (z, np.abs(z - z.mean()))]
    ax.plot(at, centre, label=f"mean (trend: p = {trends[0]:.2f})", **look(0))
    band(ax, at, centre - spread, centre + spread, BLUE, f"± one sd (trend: p = {trends[1]:.2f})")
    ax.set(xlabel=f"{pair.given_label}, Laplace scale", ylabel=f"Residual of {pair.other_label}")
    legend(ax)
    return ax


def conditional_quantiles(
    fit: Fit, given: Hashable, other: Hashable, *, q: Numbers = (0.05, 0.5, 0.95), ax: Axes | None = None
) -> Axes:
    """The fitted quantiles a·x + xᵇ·z_q of one column over the rows in which the given one is extreme.

    Args:
        fit: Of ``ConditionalExtremes``.
        given: The column that is extreme.
        other: The column whose quantiles are drawn. Any gaps in it have been filled.
        q: Their probabilities.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        ``jx.plot.conditional_quantiles(fit, "NO", "NO2")``
    """
    check_probability("q", q)
    model, pair, x, z = _residuals(fit, given, other)
    a, b = (float(table[pair.row, pair.other]) for table in (model.a, model.b))
    ax, line = axes(ax), np.linspace(x.min(), x.max() + 2, 100)
    ax.plot(x, a * x + x**b * z, ".", color=GREY, markersize=4)
    ax.plot(line, line, ":", color=INK, linewidth=1, label="equally rare")
    for position, p in enumerate(np.sort(np.asarray(q).ravel())[::-1]):
        curve = a * line + line**b * np.quantile(z, p)
        ax.plot(line, curve, label=f"{p:g} quantile", markevery=[-1], **look(position))
    ax.set(xlabel=f"{pair.given_label}, Laplace scale", ylabel=f"{pair.other_label}, Laplace scale")
    legend(ax)
    return ax


def conditional_stability(
    x: TableLike,
    given: Hashable,
    other: Hashable,
    parameter: Coefficient = "a",
    *,
    quantiles: Numbers = (0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95),
    constrained: bool = True,
    block: Blocks | None = None,
    ax: Axes | None = None,
) -> Axes:
    """a or b against the threshold, on ranks, with a 95% band. Take the lowest beyond which both stay level.

    Args:
        x: The data (n, d).
        given: The column that is extreme.
        other: The column that follows it.
        parameter: "a" or "b".
        quantiles: The thresholds, above 0.5. One that cannot be fitted leaves a gap.
        constrained: As in ``ConditionalExtremes``.
        block: Rows per block, or a label for each row, for a band under serial dependence.
        ax: The axes to draw on.

    Returns:
        The axes.

    Example:
        ``jx.plot.conditional_stability(jx.datasets.leeds("winter"), "NO", "NO2", "b")``
    """
    check_choice("parameter", parameter, get_args(Coefficient))
    check_probability("quantiles", quantiles)
    table, levels = checked_table(x, "x", min_columns=2), np.sort(np.asarray(quantiles).ravel())
    dim = table.values.shape[1]
    columns = column_positions([given, other], table.names, dim, "the pair")
    pair, copies = (
        _pair(columns, table.names, dim, given, other),
        np.tile(table.values[:, columns], (len(levels), 1, 1)),
    )
    options: dict[str, Any] = {"quantile": np.tile(levels[:, None], 2), "margins": "ranks", "block": block}
    fits = fit_batch(ConditionalExtremes(0, constrained), copies, progress=False, **options)
    if not np.any(fits.converged):
        raise ValueError("none of the quantiles can be fitted; each must be above 0.5, and leave some values above it")
    value, lower, upper = (np.asarray(end) for end in fits.estimate(_COEFFICIENTS[parameter]))
    ax = axes(ax)
    ax.plot(levels, value, ".-", color=ORANGE, label="estimate")
    band(ax, levels, lower, upper, ORANGE, "95% band")
    ax.set(xlabel=f"Threshold, as a quantile of {pair.given_label}", ylabel=f"{parameter} of {pair.other_label}")
    legend(ax)
    return ax


_COEFFICIENTS = {"a": lambda model: model.a[0, 1], "b": lambda model: model.b[0, 1]}
