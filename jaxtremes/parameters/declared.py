"""Declared parameters: checking, fitting, summaries and saving all read these declarations."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.constraints import Constraint

from jaxtremes.core.arrays import as_float, is_concrete
from jaxtremes.core.runtime.jax_settings import PublicModule
from jaxtremes.core.types import AnyArray, Numbers
from jaxtremes.parameters.constraints import check_constraint, left_open_unit_interval, precision, variogram
from jaxtremes.parameters.coordinates import Bijected, Coordinate, HalfLine, Interval, Logarithm
from jaxtremes.parameters.matrix_coordinates import Precision, Variogram

Path = tuple[str, ...]
Tree = TypeVar("Tree")


def parameter(constraint: Constraint, *, marginal: bool = False, **field_options: Any) -> Any:
    """Declare a field of a model as a parameter that obeys a NumPyro constraint.

    ``marginal=True`` marks a scale in the data's units that leaves the dependence alone: a dependence fit
    estimates it only under ``margins="model"``. Other options, such as ``default``, go to ``equinox.field``.
    """
    if not isinstance(constraint, Constraint):
        raise TypeError(f"constraint must come from numpyro.distributions.constraints; got {constraint!r}")
    metadata = {"constraint": constraint, "marginal": marginal}
    return eqx.field(converter=_as_parameter, metadata=metadata, **field_options)


def structure(**field_options: Any) -> Any:
    """Declare a field of floats that are given and never estimated, such as the places of stations."""
    return eqx.field(metadata={"structure": True}, **field_options)


def added(default: object = None, **options: Any) -> Any:
    """Declare a field that older saved files lack."""
    return eqx.field(default=default, kw_only=True, metadata={"added": True}, **options)


def _as_parameter(value: Numbers | None) -> Array | None:
    return None if value is None else as_float(value)


@dataclass_transform(field_specifiers=(dataclasses.field, eqx.field, parameter, structure))
class Parametric(PublicModule):
    """A module whose declared parameters are checked whenever their values are known."""

    def __check_init__(self) -> None:
        for declared in parameters(self):
            if len(declared.path) == 1 and is_concrete(declared.value):
                check_constraint(declared.path[0], np.asarray(declared.value), declared.constraint)

    def _check_scalars(self, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None and value.ndim != 0:
                raise ValueError(f"{name} must be one number; got shape {value.shape}")

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        """Coordinates for a fit that differ from those that the constraints imply."""
        return {}

    def _free_coordinates(self) -> Mapping[Path, Coordinate]:
        """Those for ``unconstrain``, where a fit's would let the model become invalid, or there is no fit.

        They must be hashable.
        """
        return {}

    def _conditions(self) -> list[AnyArray]:
        """Flags that must all hold, beside the declared constraints: the constructor's checks of values, for NumPy
        and traced arrays alike. An equality or a closed bound holds within ``LEEWAY``."""
        return []

    def _formula(self) -> Array:
        """What a user's family must define, at one point."""
        return jnp.zeros(())

    def _ceilings(self) -> Mapping[Path, Array]:
        """Positive parameters that stay below a function c of the others, as 1/(1/v + 1/c) for a positive v."""
        return {}

    def _units(self) -> Mapping[Path, Array]:
        """Parameters whose coordinates measure them in multiples of a function of the other parameters."""
        return {}


def _coordinate_for(constraint: Constraint, marginal: bool) -> Coordinate:
    if constraint is variogram:
        return Variogram()
    if constraint is precision:
        return Precision()
    if constraint is left_open_unit_interval:
        return Interval(closed=(False, True))
    if constraint is constraints.real:
        return Coordinate()
    if marginal and constraint is constraints.positive:
        return Logarithm()
    if isinstance(constraint, constraints.greater_than) and np.ndim(constraint.lower_bound) == 0:
        closed = isinstance(constraint, constraints.greater_than_eq)
        return HalfLine(float(constraint.lower_bound), closed=(closed, False))
    if isinstance(constraint, constraints.interval) and np.ndim(constraint.upper_bound - constraint.lower_bound) == 0:
        # A user's formula is often singular at an end, whatever the constraint says.
        return Interval(float(constraint.lower_bound), float(constraint.upper_bound), closed=(False, False))
    return Bijected(constraint)


class Declared(NamedTuple):
    path: Path
    value: Array
    constraint: Constraint
    marginal: bool
    coordinate: Coordinate


def parameters(module: Parametric) -> Iterator[Declared]:
    """Every declared parameter, those of nested modules included, in the order of declaration."""
    for field in dataclasses.fields(module):
        value = getattr(module, field.name)
        if isinstance(value, Parametric):
            yield from (inner._replace(path=(field.name, *inner.path)) for inner in parameters(value))
        elif "constraint" in field.metadata and value is not None:
            constraint, marginal = field.metadata["constraint"], field.metadata["marginal"]
            yield Declared((field.name,), value, constraint, marginal, _coordinate_for(constraint, marginal))


def structures(module: Parametric) -> dict[str, Array | None]:
    return {f.name: getattr(module, f.name) for f in dataclasses.fields(module) if "structure" in f.metadata}


def is_ours(module: Parametric) -> bool:
    return type(module).__module__.startswith("jaxtremes.")


def check_again(module: Parametric) -> None:
    """The checks that its constructor ends with."""
    for cls in type(module).__mro__:
        if check := vars(cls).get("__check_init__"):
            check(module)


def nested_modules(module: Parametric, path: Path = ()) -> Iterator[tuple[Path, Parametric]]:
    """The module and those inside it, innermost first."""
    for field in dataclasses.fields(module):
        if isinstance(value := getattr(module, field.name), Parametric):
            yield from nested_modules(value, (*path, field.name))
    yield path, module


def unfixed(module: Parametric, paths: Sequence[Path], fixed: str | Sequence[str]) -> list[Path]:
    """The paths that ``fixed`` leaves. A nested one is named "base.common" or just "common"; "base" holds them all."""
    held: set[Path] = set()
    for name in [fixed] if isinstance(fixed, str) else fixed:
        parts = tuple(str(name).split("."))
        matches = {path for path in paths if parts in (path[: len(parts)], path[-len(parts) :])}
        if not matches:
            known = ", ".join(map(".".join, paths))
            raise ValueError(f"fixed names the unknown parameter {name!r}; {type(module).__name__} has {known}")
        held |= matches
    return [path for path in paths if path not in held]


def get(tree: Any, path: Path) -> Any:
    for name in path:
        tree = getattr(tree, name)
    return tree


def replace(tree: Tree, values: Mapping[Path, Any]) -> Tree:
    """A copy with new values, unchecked: it may hold standard errors, or a batch."""
    if not values:
        return tree
    return eqx.tree_at(lambda node: [get(node, path) for path in values], tree, list(values.values()))
