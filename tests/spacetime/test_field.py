"""The space-time model against its definition."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

import jaxtremes as jx
from jaxtremes.models.sites import in_plane
from jaxtremes.models.spacetime.cylinders import disc_share
from jaxtremes.models.spacetime.scaling import LaggedBetaPair
from tests.support import quick_jit

SITES = np.array([[0.0, 0.0], [7.0, 2.0], [3.0, -9.0], [16.0, 5.0]])
P = np.array([0.2, 0.3, 0.25, 0.4])


def field(range=12.0, duration=2.5, velocity=(5.0, -2.0), shape=0.5, **options):
    return jx.SpaceTimeGamma(SITES, range, duration, velocity, shape, anisotropy=1.5, angle=0.4, **options)


def on_a_grid(model, t, steps):
    """The log Laplace transform from the sets themselves: ellipses whose centres move while they last."""
    x, y = np.meshgrid(*[np.linspace(-45, 55, 500)] * 2)
    duration, (cos, sin), total = float(model.duration), (np.cos(0.4), np.sin(0.4)), 0
    edges = np.unique([np.arange(steps), np.arange(steps) - duration])
    for moment, length in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
        rates = 0
        for step in (step for step in range(steps) if 0 < step - moment < duration):
            for (east, north), point in zip(SITES - np.asarray(model.velocity) * (step - moment), t, strict=True):
                along, across = cos * (x - east) + sin * (y - north), cos * (y - north) - sin * (x - east)
                rates = rates + point * (np.hypot(along, 1.5 * across) < 12)
        total += length * np.log1p(rates).sum() * (100 / 499) ** 2
    return -float(model.shape) * total / (np.pi * 12**2 / 1.5 * duration)


def assert_rate(events, probability):
    """The steps are dependent, so the error comes from the means of long blocks."""
    means = np.array([part.mean() for part in np.array_split(events, 100)])
    assert abs(means.mean() - probability) < 4.5 * means.std() / 10 < 0.35 * probability


share_and_slope = quick_jit(jax.value_and_grad(disc_share))


@given(st.sampled_from([0.0, 1e-200, 2.0, np.nextafter(2, 0)]) | st.floats(0, 3))
def test_the_lens_has_its_area_and_a_finite_slope(distance):
    value, slope = share_and_slope(np.array([distance, 0.0]))
    assert_allclose(
        value, 4 / np.pi * integrate.quad(lambda x: np.sqrt(1 - x * x), min(distance / 2, 1), 1)[0], atol=1e-8
    )
    assert -2 / np.pi - 1e-9 <= slope[0] <= slope[1] == 0


@quick_jit
def log_lasting(model):
    return jax.value_and_grad(lambda model: model._log_lasting(model._log_points(-np.log(P)), 3))(model)


@pytest.mark.parametrize("options", [{}, {"velocity": (0.0, 0.0), "duration": 2.0}], ids=["moving", "coincident"])
def test_a_lasting_event_is_the_integral_over_the_sets(options):
    value, gradient = log_lasting(field(**options))
    assert_allclose(value, on_a_grid(field(**options), P**-2 - 1, 3), rtol=2e-3)
    chex.assert_tree_all_finite(gradient)


def test_its_gradient_is_right_and_it_never_vanishes():
    def moved(step):
        return log_lasting(field(12 + step, 2.5 + step, (5 + 2 * step, -2 - step), 0.5 + step))[0]

    slope = log_lasting(field())[1]
    total = slope.range + slope.duration + slope.velocity @ np.array([2, -1]) + slope.shape
    assert_allclose(total, (moved(1e-6) - moved(-1e-6)) / 2e-6, rtol=1e-6)
    assert_allclose(log_lasting(field(range=0.01))[0], 3 * np.log(P).sum(), rtol=1e-9)


@pytest.mark.study
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"range": 4.0, "velocity": (7.0, 2.0), "shape": 0.1},  # few sets in a wide box
        {"duration": 45.5, "velocity": (0.0, 0.0)},
        {"shape": 3.0},
        {"index": 0.3},
    ],
    ids=str,
)
def test_simulated_fields_match_the_pair_formulas(options):
    model = field(**options)
    x = np.asarray(model.sample(jax.random.key(0), 60_000))
    levels = float(model.shape if model.index is None else model.index) * np.log1p(x)
    above = levels > -np.log(0.2)
    for lag in (1, 2, 3):
        for (i, j), chi in np.ndenumerate(model.lagged_chi(lag, 0.8)):
            assert_rate(above[:-lag, i] & above[lag:, j], 0.2 * chi)
    for (i, j), chi in np.ndenumerate(model.lagged_chi(0, 0.8)):
        assert_rate(above[:, i] & above[:, j], 0.2 * chi)


@pytest.mark.study
@pytest.mark.parametrize("index", [None, 0.3])
def test_simulated_fields_match_events(index):
    model = field(range=25.0, index=index)
    above = np.asarray(model.sample(jax.random.key(0), 300_000) > model.marginal_quantile(1 - P))
    every = above.all(axis=1)
    assert_rate(every[2:] & every[1:-1] & every[:-2], model.lasting_probability(P, 3))
    for count in (1, 2, 4):
        assert_rate(above.sum(axis=1) >= count, model.exceedance_probability(P, count))
    # Far out, a run at one site is the lagged pair, and the limit of the joint χ is that of a pair.
    assert_allclose(model.subset([0]).lasting_probability(1e-4, 2), 1e-4 * model.chi_at(0, 1, 1 - 1e-4), rtol=0.01)
    assert_allclose(model.joint_chi(columns=[0, 1]), model.chi()[0, 1], rtol=1e-6)
    assert_allclose(model.joint_eta(columns=[0, 1]), model.eta()[0, 1], rtol=1e-6)
    with jax.enable_x64(False):
        single = field(range=25.0, index=index).lasting_probability(1e-3, 3)
    assert_allclose(single, model.lasting_probability(1e-3, 3), rtol=0.02)


@pytest.mark.study
def test_the_first_steps_of_a_short_draw_are_like_any_other():
    model = field(duration=45.5, velocity=(0.0, 0.0))
    x = np.asarray(jax.lax.map(lambda key: model.sample(key, 2), jax.random.split(jax.random.key(0), 5000)))
    above = x > 0.2**-2 - 1
    assert_rate(above[:, 1, 0], 0.2)
    assert_rate(above[:, 0, 0] & above[:, 1, 0], 0.2 * model.chi_at(0, 1, 0.8))


@quick_jit
def lagged_terms(pair, a, b):
    return pair.log_survival(a, b), pair.log_conditional(a, b), pair.log_density(a, b)


@pytest.mark.parametrize(
    ("shared", "shape", "index"), [(0.3, 0.5, 0.3), (0.6, 0.7, 0.62), (2.5, 3.0, 0.8), (0.08, 0.1, 0.09)]
)
def test_the_lagged_scaled_pair_is_the_mean_over_two_betas(shared, shape, index):
    logit = np.arange(-300, 250, 0.5)
    log_b = special.log_expit(logit)
    log_weights = shape * log_b - (shape - index) * logit + np.log(0.5) - special.betaln(index, shape - index)
    # What lies past the last node is at B = 1.
    weights = np.append(np.exp(log_weights[:-1]), 1 - np.exp(log_weights[:-1]).sum())

    def survival(a, b):
        x, y = (np.exp(log_b) * np.expm1(level / index) for level in (a, b))
        own = [weights * (1 + t) ** (shared - shape) for t in (x, y)]
        return own[0] @ (1 + x[:, None] + y) ** -shared @ own[1]

    a, b, step = 3.5, 3.0, 1e-3
    corners = np.array([[survival(a + i, b + j) for j in (-step, step)] for i in (-step, step)])
    conditional = 1 + np.diff(corners.mean(axis=1))[0] / (2 * step) * np.exp(a)
    density = np.diff(np.diff(corners).ravel())[0] / (2 * step) ** 2 * np.exp(a + b)
    found = lagged_terms(LaggedBetaPair(*map(np.array, (shared, shape, index)))._for_search(), np.array(a), np.array(b))
    assert_allclose(found, np.log([survival(a, b), conditional, density]), atol=5e-4)


@pytest.mark.study
def test_scaling_makes_sites_asymptotically_dependent_and_steps_not():
    model, high = field(index=0.3), [1 - 1e-2, 1 - 1e-6, 1 - 1e-12]
    now, later = (np.array([model.chi_at([5.0, 500.0], lag, u) for u in high]) for lag in (0, 1))
    assert_allclose(now[-1], model.chi_at([5.0, 500.0]), rtol=1e-3)
    # Sites that share only the Beta variable have E min(V₁, V₂)^α̃ / E V^α̃, with V = E/G and so P(V > v) = (1 + v)^−α.
    assert_allclose(now[-1, 1], special.beta(0.3, 2 * 0.5 - 0.3) / special.beta(0.3, 0.5 - 0.3), rtol=1e-3)
    assert (later[-1] < 1e-9).all()
    assert (model.chi_at([0.0, 5.0], 1) == 0).all()
    assert field().chi_at(5.0, 0, 1 - 1e-12) < 1e-2 * now[-1, 0]
    assert field().chi_at(5.0) == 0


def great_circles(degrees):
    lon, lat = np.radians(degrees).T
    haversine = (
        np.sin((lat - lat[:, None]) / 2) ** 2 + np.outer(*[np.cos(lat)] * 2) * np.sin((lon - lon[:, None]) / 2) ** 2
    )
    return 2 * 6371.0088 * np.arcsin(np.sqrt(haversine))


@pytest.mark.parametrize("middle", [(8.5, 47.4), (179.5, -40.0), (20.0, 86.0)])
def test_degrees_become_km_east_and_north(middle):
    degrees = np.array([[0, 0], [2, 0], [0, 2], [-2, -1.5]]) + middle
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    model = jx.BrownResnick(degrees, 100.0, 1.0, geographic=True)
    plane = in_plane(model.coordinates, model.origin)
    assert_allclose(np.linalg.norm(plane[:, None] - plane, axis=2), great_circles(degrees), rtol=1e-3)
    assert plane[1, 0] > plane[0, 0]
    assert plane[2, 1] > plane[0, 1]
    swapped = jx.SpaceTimeGamma(pd.DataFrame(degrees[:, ::-1], columns=["Lat", "Long"]), geographic=True)
    assert_allclose(swapped._plane(), plane)


def test_a_geographic_model_keeps_its_map():
    degrees = np.array([[8.0, 47.0], [9.0, 47.5], [12.0, 50.0]])
    variogram = quick_jit(lambda model: (model.variogram, model._subset((1, 0)).variogram))
    whole, part = variogram(jx.BrownResnick(degrees, 100.0, 1.0, 1.0, 0.3, geographic=True))
    assert_allclose(whole, great_circles(degrees) / 50, rtol=1e-3)
    whole, part = variogram(jx.BrownResnick(degrees, 100.0, 1.0, 3.0, 0.3, geographic=True))
    assert_allclose(part, whole[:2, :2], rtol=1e-12)
    with pytest.warns(UserWarning, match="geographic=True"):
        jx.BrownResnick(pd.DataFrame(degrees, columns=["lon", "lat"]), 1.0, 1.0)


NAMED = pd.DataFrame([[0, 0], [1, 1], [0, 0]], ["Bern", "Thun", "Berne"])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jx.SpaceTimeGamma(NAMED), "'Bern' and 'Berne' at one place"),
        (lambda: jx.BrownResnick(NAMED, 1, 1), "'Bern' and 'Berne' at one place"),
        (lambda: jx.BrownResnick([[180, 5], [179, 5], [-180, 5]], 1, 1, geographic=True), "0 and 2 at one place"),
        (lambda: jx.SpaceTimeGamma([[47, 120], [48, 121]], geographic=True), "longitude first"),
        (lambda: jx.SpaceTimeGamma([[0, 0], [100, 0]], geographic=True), "flat map"),
        (lambda: jx.SpaceTimeGamma([0, 1], geographic=True), "a longitude and a latitude"),
        (lambda: jx.SpaceTimeGamma([[0, np.nan], [1, 1]]), "finite"),
        (lambda: jx.SpaceTimeGamma(np.eye(3)), "on a line or in a plane"),
        (lambda: jx.SpaceTimeGamma(SITES, duration=0.5), "duration"),
        (lambda: jx.SpaceTimeGamma(SITES, velocity=3.0), "velocity must be a list of 2"),
        (lambda: jx.SpaceTimeGamma(SITES, duration=None, velocity=[1, 1]), "needs coordinates and a duration"),
        (lambda: jx.SpaceTimeGamma(None, duration=None), "give coordinates"),
        (lambda: jx.SpaceTimeGamma(SITES, index=1.0), "below the shape"),
        (lambda: jx.SpaceTimeGamma(SITES, angle=1.0), "go together"),
        (lambda: jx.SpaceTimeGamma(SITES, max_lag=-1), "max_lag"),
        (lambda: field().chi_at(-1.0), "distance"),
        (lambda: field().lasting_probability(0.1, 0), "steps"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.study
def test_it_trains_in_free_coordinates():
    free, build = jx.unconstrain(field(index=0.3))
    gradient = jax.jit(jax.grad(lambda free: build(free).lagged_chi(1, 0.9).sum()))(free)
    assert_allclose(build(free).velocity, [5, -2])
    assert build(free + 30).index < build(free + 30).shape
    assert (jnp.abs(gradient) > 0).all()
