"""What the conditional models share."""

import abc
import dataclasses
from collections.abc import Hashable, Iterable
from typing import Protocol, Self

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxtremes.models.advice import Advice
from jaxtremes.models.conditional.counting import Cloud
from jaxtremes.models.conditional.record import ConditionalRecord
from jaxtremes.parameters.declared import Parametric

GivenColumns = Hashable | Iterable[Hashable] | None


def as_given(given: GivenColumns) -> tuple[Hashable, ...] | None:
    if given is None:
        return None
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


class Given(Protocol):
    """The law of m columns, given the Laplace value x of one column above its threshold. If that column is itself
    among the m, what is said of it is finite and means nothing."""

    def residual(self, y: Float[Array, "n m"], x: Float[Array, " n"]) -> Float[Array, "n m"]:
        """It rises with y, and its law does not depend on x."""

    def tails(self, residual: Float[Array, "n m"]) -> tuple[Array, Array]:
        """Each column's chances of being below and above."""

    def cloud(self) -> Cloud:
        """Rows of residuals."""

    def draw(self, key: Array, x: Float[Array, " n"]) -> Float[Array, "n m"]: ...


class ConditionalModel(Parametric):
    """A fit sets ``_places``, the positions of the ``given`` columns, and keeps its ``_record``."""

    given: eqx.AbstractVar[tuple[Hashable, ...] | None]
    _places: tuple[int, ...] = eqx.field(default=(), static=True, kw_only=True, repr=False)
    _record: ConditionalRecord | None = eqx.field(default=None, kw_only=True, repr=False)

    @abc.abstractmethod
    def _given(self, row: Array, columns: Array) -> Given:
        """The law of some columns, given the column ``_places[row]``."""

    @abc.abstractmethod
    def _unfitted(self, places: tuple[int, ...], dim: int) -> Self:
        """Ready to be fitted to so many columns: with parameters of the right shapes, and nothing of any data."""

    @property
    def dim(self) -> int:
        """The number of columns that it was fitted to."""
        if self._record is None:
            raise AttributeError(f"this {type(self).__name__} has no columns until it is fitted; use jx.fit(...).model")
        return self._record.rows.shape[-1]

    @property
    def _kept(self) -> ConditionalRecord:
        assert self._record is not None
        return self._record

    def _with(self, **fields: object) -> Self:
        """A copy with other fields, static ones too, unchecked."""
        copy = object.__new__(type(self))
        for field in dataclasses.fields(self):
            object.__setattr__(copy, field.name, fields.get(field.name, getattr(self, field.name)))
        return copy

    def _advice(self) -> Advice:
        return Advice()


def are_given(model: ConditionalModel, columns: ArrayLike) -> Bool[np.ndarray, "..."]:
    return np.isin(columns, model._places)


def check_all_given(model: ConditionalModel, subject: str) -> None:
    if len(model._places) < model.dim:
        raise ValueError(
            f"{subject} a model given each column, but this fit has given={list(model.given or ())}; fit it with "
            "given=None"
        )
