"""The likelihood of a short record, for a posterior."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.data import Table
from jaxtremes.core.status import Status
from jaxtremes.inference.bayes.setup import Setup
from jaxtremes.inference.methods.choice import check_table, prepare
from jaxtremes.inference.options import Request
from jaxtremes.inference.solution import Fitted
from jaxtremes.margins.evidence import Evidence
from jaxtremes.parameters.declared import replace


class EvidenceTarget(NamedTuple):
    evidence: Evidence

    def __call__(self, fitted: Fitted) -> Array:
        return -self.evidence.loss(jnp.stack([fitted.model.loc, fitted.model.scale, fitted.model.shape]))


def short_setup(model: Any, table: Table, request: Request) -> Setup:
    job = prepare(model, table.values, table.names, request._replace(alone=True))
    check_table(job, table)
    solution, evidence = job.solve_one(), jax.device_put(job.evidence)
    start = solution.fitted
    if solution.status != Status.CONVERGED and ("shape",) in job.settings.free:
        # A maximum at the edge of the support, or none at all, is a poor start.
        gumbel = dict(zip(("loc", "scale", "shape"), evidence.start(jnp.array(False)), strict=True))
        start = replace(start, {("model", name): gumbel[name] for (name,) in job.settings.free})
    is_exact, (lowest, highest) = request.block is None, evidence.extent()
    return Setup(
        EvidenceTarget(evidence),
        "exact" if is_exact else "adjusted independence",
        job.settings,
        start,
        tuple(start.chart(job.settings).free),
        lowest,
        highest,
        None if is_exact else job,
    )
