"""Whether the chains can be trusted (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021)."""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from jaxtremes.margins.ranks import rank_survival

MAX_R_HAT, MIN_ESS = 1.01, 400


class Diagnostics(NamedTuple):
    """The rank-normalised split ``r_hat`` and the bulk effective sample size ``ess``, for each row of ``summary``; and
    the number of draws that diverged."""

    r_hat: np.ndarray
    ess: np.ndarray
    divergences: int

    def advice(self, names: list[str]) -> list[str]:
        """What is wrong with the run, and what to try."""
        found = []
        if self.divergences:
            found.append(f"{self.divergences} draws diverged: raise target_accept, or tighten the priors")
        if not self.r_hat.max() < MAX_R_HAT:
            worst = f"R-hat is {self.r_hat.max():.3f} for {names[self.r_hat.argmax()]}"
            found.append(f"the chains disagree ({worst}): raise warmup and draws, or fix a weakly identified parameter")
        if not self.ess.min() >= MIN_ESS:
            found.append(f"{names[self.ess.argmin()]} has only {self.ess.min():.0f} effective draws: raise draws")
        return found


def diagnose(draws: np.ndarray, diverging: np.ndarray) -> Diagnostics:
    """For draws (chains·draws, p), chain after chain."""
    (chains, length), half = diverging.shape, diverging.shape[1] // 2

    def normalised(values: np.ndarray) -> np.ndarray:
        scores = ndtri(rank_survival(values.astype(float))).reshape(chains, length, -1)
        return np.concatenate([scores[:, :half], scores[:, -half:]])

    bulk, folded = normalised(draws), normalised(np.abs(draws - np.median(draws, axis=0)))
    # A value that was held has no error, unless every value stood still.
    held = (np.ptp(draws, axis=0) == 0) & np.ptp(draws, axis=0).any()
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat, ess = np.maximum(gelman_rubin(bulk), gelman_rubin(folded)), effective_sample_size(bulk)
    # The autocorrelations of a short run can sum to any number, even a negative one. This cap is Stan's.
    most = len(draws) * np.log10(max(len(draws), 10))
    ess = np.where(ess < 0, most, np.minimum(ess, most))
    return Diagnostics(np.where(held, 1, r_hat), np.where(held, len(draws), ess), int(diverging.sum()))
