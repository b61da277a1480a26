"""What a family tells the fitter. None of it changes the distribution."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from jax import Array

from jaxtremes.parameters.declared import Path


class Advice(NamedTuple):
    """The defaults suit a family that has a density and nothing else to say.

    Attributes:
        methods: The values of ``method=`` that it has beside "pairwise" and "full".
        refusals: Why it cannot be fitted by a method, by that method's name.
        notes: What every printed fit should say.
        always_starts: A fit looks for a start even from an instance, since the family has no other way to be given.
        takes_maxima: It is a law of block maxima too.
        exact_dim: Past this many columns, ``method="full"`` is the likelihood of its Pareto limit.
        exact_posterior: Its full likelihood is cheap enough to be a posterior's default.
        ridge: Parameters that trade off along a bent ridge of the likelihood, which local curvature makes look short.
        straight_within: The standard errors up to which that ridge counts as straight, if it bends only while all of
            it is free. By default, a share of each value.
        tail_indices: Those on the ridge that the model's own margins pin.
        factored: It is a factor of the TPDM, which is one of many.
        sites: Coordinates of the columns, by whose farthest pairs the TPDM's bias is judged.
    """

    methods: tuple[str, ...] = ()
    refusals: Mapping[str, str] = {}
    notes: tuple[str, ...] = ()
    always_starts: bool = False
    takes_maxima: bool = False
    exact_dim: float = math.inf
    exact_posterior: bool = False
    ridge: tuple[Path, ...] = ()
    straight_within: float | None = None
    tail_indices: tuple[Path, ...] = ()
    factored: bool = False
    sites: Array | None = None

    def refusing(self, reason: str, *, but: str | None = None) -> "Advice":
        names = ("pairwise", "full", *self.methods)
        return self._replace(refusals={name: reason for name in names if name != but})

    def adding(self, *methods: str) -> "Advice":
        return self._replace(methods=(*self.methods, *methods))
