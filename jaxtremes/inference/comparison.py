"""Ranking fits of the same data by CLIC."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxtremes.inference.methods.choice import method_of
from jaxtremes.inference.results.fit import Fit
from jaxtremes.inference.results.printing import status_name

if TYPE_CHECKING:
    import pandas as pd


# Every length to which ``bucket`` and ``roomy`` pad the rows.
_PADDED_LENGTHS = np.outer([4, 5, 6, 7, 11], 2 ** np.arange(28)).ravel()


def _same_blocks(mine: np.ndarray, yours: np.ndarray) -> bool:
    """Padding adds the square of its length to the checksum of the blocks' labels, and saved fits hold that sum."""
    squares = _PADDED_LENGTHS**2
    return bool(np.isin((mine.astype(np.int64) - yours) % 2**32, (squares[:, None] - squares) % 2**32).all())


def difference_of(one: Fit, other: Fit) -> str | None:
    """What keeps two fits' likelihoods from being compared."""
    if one.observed.shape != other.observed.shape:
        return "data"
    mine, yours = (np.atleast_2d(fit._solution.signature)[:, :3] for fit in (one, other))
    data, _, pairs = (mine != yours).any(axis=0)
    if data:
        return "data"
    ours, theirs = (getattr(fit.margins, "threshold", np.nan) for fit in (one, other))
    if not np.allclose(ours, theirs, 1e-9, 0, equal_nan=True):
        return "thresholds"
    for option in ("margins", "method", "censoring"):
        if getattr(one._settings, option) != getattr(other._settings, option):
            return f"{option} ({getattr(one._settings, option)!r} and {getattr(other._settings, option)!r})"
    return "blocks" if not _same_blocks(mine[:, 1], yours[:, 1]) else "pairs or weights" if pairs else None


def _gap_error(fit: Fit, best: Fit) -> float:
    """The standard error of a difference in CLIC, from its spread over rows or blocks (Vuong 1989)."""
    if fit._solution.block_log_likelihood is None or best._solution.block_log_likelihood is None:
        return np.nan
    ours, theirs = np.asarray(fit._solution.block_log_likelihood), np.asarray(best._solution.block_log_likelihood)
    size = min(len(ours), len(theirs))
    gaps = (ours[:size] - theirs[:size])[theirs[:size] != 0]
    return float(2 * np.sqrt(len(gaps)) * gaps.std())


def compare(fits: Sequence[Fit] | Mapping[Hashable, Fit] | Mapping[str, Fit]) -> "pd.DataFrame":
    """A table of fits, best CLIC first; a mapping gives them names. Fits that failed come last, without a CLIC.

    ``delta`` is the gap to the best and ``delta_stderr`` its standard error: a gap under two of those does not tell
    the models apart. The fits must share their data, thresholds, margins, method, censoring, blocks and pairs.
    """
    import pandas as pd

    listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not listed or not all(isinstance(fit, Fit) and not fit._is_batch() for fit in listed):
        raise TypeError("fits must be a non-empty list or mapping of single fits; take fits[i] from a batch")
    names: list[Hashable] = list(fits) if isinstance(fits, Mapping) else [type(fit.model).__name__ for fit in listed]
    names = [f"{name} {i + 1}" if names.count(name) > 1 else name for i, name in enumerate(names)]
    for name, fit in zip(names, listed, strict=True):
        if not method_of(fit._solution.fitted, fit._settings).has_likelihood:
            raise ValueError(f"{name} was fitted by method={fit._settings.method!r}, which has no likelihood or CLIC")
        if difference := difference_of(listed[0], fit):
            raise ValueError(f"{names[0]} and {name} differ in their {difference}, so their CLICs cannot be compared")
    clic = np.array([float(fit.clic) if fit.converged else np.nan for fit in listed])
    order = np.argsort(clic, kind="stable")
    columns = {
        "clic": clic,
        "delta": clic - clic[order[0]],
        "delta_stderr": [_gap_error(fit, listed[order[0]]) if fit.converged else np.nan for fit in listed],
        "log_likelihood": [float(fit.log_likelihood) for fit in listed],
        "effective_parameters": [float(fit._solution.penalty) for fit in listed],
        "status": [status_name(fit.status) for fit in listed],
    }
    return pd.DataFrame(columns, pd.Index(names, name="model")).iloc[order]
