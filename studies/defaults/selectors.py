"""Every selector and clustering at its defaults, on simulated records whose structure is known.

Each study yields (world, size, measure, value). A measure in words, such as "right", is a share of the runs.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np

import jaxtremes as jx

Row = tuple[str, str, str, float]
Result = TypeVar("Result")
Faces = set[tuple[int, ...]]
SIZES = {"2,000 × 6": (2000, 6), "10,000 × 30": (10_000, 30)}


def logistic(rng: np.random.Generator, n: int, dim: int, dependence: float) -> np.ndarray:
    """Unit Fréchet rows, through Kanter's positive stable variable."""
    angle, a = rng.uniform(0, np.pi, (n, 1)), dependence
    common = np.sin(a * angle) ** a * (np.sin((1 - a) * angle) / rng.exponential(size=(n, 1))) ** (1 - a)
    return common / np.sin(angle) / rng.exponential(size=(n, dim)) ** a


def storms(rng: np.random.Generator, n: int, dim: int, faces: Faces, dependence: float) -> np.ndarray:
    """An asymmetric logistic model: the largest of an independent storm on each face."""
    x = np.zeros((n, dim))
    for face in sorted(faces):
        x[:, face] = np.maximum(x[:, face], logistic(rng, n, len(face), dependence))
    return x


def singles(dim: int) -> Faces:
    return {(j,) for j in range(dim)}


def whole(dim: int) -> Faces:
    return {tuple(range(dim))}


def thirds(dim: int) -> Faces:
    return {tuple(range(start, start + dim // 3)) for start in range(0, dim, dim // 3)}


def overlapping(dim: int) -> Faces:
    """Three faces in a row, each of which shares a column with the next."""
    return {tuple(range(start, min(start + dim // 3 + 1, dim))) for start in range(0, dim, dim // 3)}


class World(NamedTuple):
    """The true ``faces``, with a logistic ``dependence`` on each; or else a Gaussian ``correlation``."""

    faces: Callable[[int], Faces]
    dependence: float = 0.5
    correlation: float | None = None

    def sample(self, rng: np.random.Generator, n: int, dim: int) -> np.ndarray:
        if self.correlation is None:
            return np.log(storms(rng, n, dim, self.faces(dim), self.dependence))
        common, own = rng.normal(size=(n, 1)), rng.normal(size=(n, dim))
        return np.sqrt(self.correlation) * common + np.sqrt(1 - self.correlation) * own


WORLDS = {
    "independent": World(singles),
    "Gaussian 0.5": World(singles, correlation=0.5),
    "logistic 0.9": World(whole, 0.9),
    "logistic 0.5": World(whole),
    "three groups": World(thirds),
    "overlapping": World(overlapping),
}
DISJOINT = [name for name in WORLDS if name != "overlapping"]


def noting(call: Callable[..., Result], *arguments: object, **options: object) -> tuple[Result, bool]:
    """The result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **options), any(w.category is UserWarning for w in caught)


def verdict(right: bool, warned: bool) -> dict[str, float]:
    return {"right": right, "warned": warned, "wrong in silence": not (right or warned)}


def chi(x: np.ndarray, u: float = 0.99) -> np.ndarray:
    above = (x > np.quantile(x, u, axis=0)).astype(float)
    return (above.T @ above / above.sum(axis=0))[np.triu_indices(x.shape[1], 1)]


def key_from(rng: np.random.Generator) -> jax.Array:
    return jax.random.key(rng.integers(2**31))


def faces(world: World, rng: np.random.Generator, n: int, dim: int, **options: object) -> dict[str, float]:
    found, warned = noting(jx.extreme_faces, world.sample(rng, n, dim), **options)
    return verdict(set(found.groups) == world.faces(dim), warned) | {"faces": len(found)}


def columns(world: World, rng: np.random.Generator, n: int, dim: int, **options: object) -> dict[str, float]:
    """Exchangeable columns are one cluster."""
    truth = thirds(dim) if world.faces is thirds else whole(dim)
    return {"right": set(jx.cluster_columns(world.sample(rng, n, dim), **options).groups) == truth}


def events(world: World, rng: np.random.Generator, n: int, dim: int, **options: object) -> dict[str, float]:
    """Three clusters are asked for. They are right if each group lies in a true face, and three faces are all found."""
    found, warned = noting(jx.cluster_events, key_from(rng), world.sample(rng, n, dim), 3, **options)
    truth = world.faces(dim)
    inside = all(any(set(group) <= set(face) for face in truth) for group in found.groups)
    return verdict(set(found.groups) == truth if len(truth) == 3 else inside, warned)


def event_sets(world: World, rng: np.random.Generator, n: int, dim: int, method: str = "tpdm") -> dict[str, float]:
    """χ at 0.99 of the draws, against that of new rows; and how often the draws pass the true 0.99 quantiles."""
    x, new = world.sample(rng, n, dim), world.sample(rng, 50_000, dim)
    draws, warned = noting(lambda: np.asarray(jx.extremal_pca(x, method=method).sample(key_from(rng), 20_000)))
    drawn, truth = chi(draws), chi(new)
    return verdict(np.abs(drawn - truth).mean() < 0.1, warned) | {
        "chi": drawn.mean(),
        "true chi": truth.mean(),
        "rate over the true rate": (draws > np.quantile(new, 0.99, axis=0)).mean() / 0.01,
    }


def ranks(world: World, rng: np.random.Generator, n: int, dim: int) -> dict[str, float]:
    """The rank that ``sampling_errors`` chooses among three, and χ's error at it."""
    pca, tried, key = jx.extremal_pca(world.sample(rng, n, dim)), [1, 3, 5], key_from(rng)
    rank = tried[int(pca.sampling_errors(key, tried).argmin())]
    draws, warned = noting(pca.sample, key, 20_000, rank=rank)
    error = np.abs(chi(np.asarray(draws)) - chi(world.sample(rng, 50_000, dim))).mean()
    return verdict(error < 0.1, warned) | {"rank": rank, "error of chi": error}


def patterns(world: World, rng: np.random.Generator, n: int, dim: int) -> dict[str, float]:
    """Even columns against odd ones. The leading patterns are right if they span each true face's indicator."""
    x = world.sample(rng, n, dim)
    found, warned = noting(jx.cross_patterns, x[:, ::2], x[:, 1::2])
    shared = [np.isin(np.arange(0, dim, 2), face) for face in world.faces(dim) if len(face) > 1]
    if world.correlation is not None:
        shared = [np.ones(dim // 2)]
    leading = np.asarray(found.left)[:, : len(shared)]
    cosines = [np.linalg.norm(face @ leading) / np.sqrt(face.sum()) for face in shared]
    return verdict(min(cosines, default=0) > 0.95, warned)


def prediction(world: World, rng: np.random.Generator, n: int, dim: int, **options: object) -> dict[str, float]:
    """The coverage of 95% intervals on new rows: all, and those with the largest predictions."""
    predictor = jx.linear_predictor(world.sample(rng, n, dim), 0, **options)
    new = world.sample(rng, 20_000, dim)
    value, lower, upper = map(np.asarray, noting(predictor.predict, new)[0])
    covered = ((lower <= new[:, 0]) & (new[:, 0] <= upper))[np.argsort(-value, kind="stable")]
    return {
        "covers all": covered.mean(),
        "covers top 5%": covered[:1000].mean(),
        "covers top 0.2%": covered[:40].mean(),
    }


def mixture(world: World, rng: np.random.Generator, n: int, dim: int, **options: object) -> dict[str, float]:
    """One kind of storm is right, unless the world has three."""
    found, warned = noting(jx.profile_mixture, key_from(rng), world.sample(rng, n, dim), **options)
    return verdict(len(found) == (3 if isinstance(world, Kinds) and world.tilt else 1), warned) | {
        "clusters": len(found)
    }


class Kinds(NamedTuple):
    """Hüsler–Reiss storms of three kinds, each raised by ``tilt`` on its third of the columns."""

    tilt: float

    def sample(self, rng: np.random.Generator, n: int, dim: int) -> np.ndarray:
        # The largest 30 points of the Poisson process: later ones almost never reach a row's maximum.
        sizes = -np.log(rng.exponential(size=(n, 30, 1)).cumsum(axis=1))
        raised = rng.integers(3, size=(n, 30, 1)) == np.arange(dim) // (dim // 3)
        return (sizes + self.tilt * raised + rng.normal(0, 0.4, (n, 30, dim))).max(axis=1)


def study(
    trial: Callable[..., dict[str, float]],
    worlds: dict[str, World | Kinds],
    runs: int,
    sizes: dict[str, tuple[int, int]] = SIZES,
    **options: object,
) -> Iterator[Row]:
    """The mean of each of a trial's measures, over ``runs`` records from each world at each size."""
    for size, shape in sizes.items():
        for name, world in worlds.items():
            found = [trial(world, np.random.default_rng([run, *shape]), *shape, **options) for run in range(runs)]
            for measure in found[0]:
                yield name, size, measure, float(np.mean([run[measure] for run in found]))


# Exact draws from a Hüsler–Reiss model of 30 columns take too long.
SMALL = dict([next(iter(SIZES.items()))])
PLAIN = {name: WORLDS[name] for name in DISJOINT}
PROFILES = {name: WORLDS[name] for name in ("independent", "logistic 0.9", "logistic 0.5")} | {
    "Hüsler–Reiss": Kinds(0),
    "three kinds": Kinds(2),
}
STUDIES: dict[str, Callable[[int], Iterable[Row]]] = {
    "extreme_faces": partial(study, faces, WORLDS),
    "extreme_faces, muscle": partial(study, faces, WORLDS, method="muscle"),
    "extreme_faces, simpson": partial(study, faces, WORLDS, method="simpson"),
    "cluster_columns": partial(study, columns, PLAIN),
    "cluster_columns, hierarchical": partial(study, columns, PLAIN, method="hierarchical"),
    "cluster_columns, madogram": partial(study, columns, PLAIN, dissimilarity="madogram"),
    "cluster_events": partial(study, events, PLAIN),
    "cluster_events, kpc": partial(study, events, PLAIN, method="kpc"),
    "profile_mixture": partial(study, mixture, PROFILES),
    "pca.sample": partial(study, event_sets, PLAIN),
    "pca.sample, compositional": partial(study, event_sets, PLAIN, method="compositional"),
    "pca.sample, hyperplane": partial(study, event_sets, PLAIN, method="hyperplane", sizes=SMALL),
    "pca.sampling_errors": partial(study, ranks, PLAIN),
    "cross_patterns": partial(study, patterns, PLAIN),
    "linear_predictor": partial(study, prediction, WORLDS),
}
