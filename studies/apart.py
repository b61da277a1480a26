"""How often the analysis finds values far apart: in honest records, and where the largest value has slipped."""

import numpy as np
from scipy import stats

from jaxtremes.analysis.outliers import count_apart

RECORDS = 1000
HONEST = {
    "Gumbel": stats.gumbel_r(),
    "GEV, shape 0.3": stats.genextreme(-0.3),
    "Pareto, shape 1": stats.pareto(1),
    "Student, 2 degrees of freedom": stats.t(2),
}


def found(law: stats.distributions.rv_frozen, size: int, slip: float = 1) -> str:
    records = np.sort(law.rvs((RECORDS, size), random_state=np.random.default_rng(0)))
    records[:, -1] *= slip
    return f"{np.mean([count_apart(record) > 0 for record in records]):.1%}"


def main() -> None:
    sizes = (20, 50, 300, 10_000)
    print(f"| Record | {' | '.join(f'{size:,} values' for size in sizes)} |\n{'|---' * 5}|")
    for name, law in HONEST.items():
        print(f"| {name} | {' | '.join(found(law, size) for size in sizes)} |")
    for slip in (3, 10):
        cells = (found(stats.gumbel_r(100, 30), size, slip) for size in sizes)
        print(f"| Gumbel, with its largest value {slip} times too large | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
