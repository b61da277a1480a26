"""Coverage of the intervals that ``jaxtremes analyze`` gives for simulated days whose extremes come in runs."""

from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx

PERSISTENCE, YEAR = 0.5, 365.25


def report(z: np.ndarray, **options: Any) -> dict[str, Any]:
    """On log X, where X_t = max(a·X_{t−1}, (1 − a)·z_t) has z's Fréchet margins and the extremal index 1 − a."""
    decay = np.arange(len(z))[:, None] * np.log(PERSISTENCE)
    x = np.maximum.accumulate(np.log((1 - PERSISTENCE) * z) - decay) + decay
    table = pd.DataFrame(x, pd.date_range("1950", periods=len(x))).add_prefix("c")
    return jx.analyze(table, **options, progress=False).to_dict()


def coverage(reports: list[dict[str, Any]], key: str, truth: float) -> str:
    return f"{key} {np.mean([one[key]['lower'] <= truth <= one[key]['upper'] for one in reports]):.0%}"


def main() -> None:
    model = jx.Logistic(0.5, 2)
    tables = np.asarray(model.sample(jax.random.key(1), 150 * 3000)).reshape(150, 3000, 2)
    p = float(model.survival(np.exp([5.0, 5.0])))
    for block in (None, 1):
        found = [report(z, event="*>5", block=block) for z in tables]
        period = coverage(found, "return_period", 1 / (YEAR * p * (1 - PERSISTENCE)))
        print(f"two columns, block={block}: {coverage(found, 'probability', p)}, {period}", flush=True)
    found = [report(1 / z) for z in np.random.default_rng(0).exponential(size=(80, 18262, 1))]
    print("one series:", coverage(found, "return_level", np.log(100 * YEAR * (1 - PERSISTENCE))))


if __name__ == "__main__":
    main()
