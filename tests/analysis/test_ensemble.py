"""The parts of the combined answer, each against something independent."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxtremes as jx
from jaxtremes.analysis.ensemble.direction import along
from jaxtremes.analysis.ensemble.gaussian_mixtures import GAUSSIAN, SCALE_MIXTURE, STUDENT
from jaxtremes.analysis.ensemble.groups import independent_groups
from jaxtremes.analysis.ensemble.logistics import INVERTED_LOGISTIC, LOGISTIC
from jaxtremes.analysis.ensemble.members import at_least
from jaxtremes.analysis.ensemble.pair_counts import CUTS, count_pairs
from jaxtremes.analysis.ensemble.quick_fits import QUICK_FAMILIES, fit_quickly
from jaxtremes.analysis.ensemble.regimes import Regimes
from jaxtremes.analysis.ensemble.scores import completed, exponential_scores
from jaxtremes.analysis.ensemble.tails import fit_tail
from studies import more_worlds, worlds

LOADINGS = np.array([0.9, 0.7, -0.4])
CORRELATION = np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)
LEVELS = np.array([[2.0, 3.0, 1.0], [9.0, 7.0, 2.0]])
# The quick family, its shape and parameters, and the same law as a world of any loadings or size.
FORMS = {
    "Gaussian": (GAUSSIAN, 0.0, LOADINGS, worlds.gaussian),
    "Student": (STUDENT, 4.0, LOADINGS, lambda b: worlds.student(b, 4)),
    "scale mixture": (SCALE_MIXTURE, 0.45, LOADINGS, lambda b: worlds.scale_mixture(b, 0.45)),
    "logistic": (LOGISTIC, 0.0, 0.4, lambda b: worlds.logistic(len(b), 0.6)),
    "inverted": (INVERTED_LOGISTIC, 0.0, 0.4, lambda b: worlds.inverted_logistic(len(b), 0.6)),
    "regimes": (
        Regimes(),
        (0.1, 0.5),
        LOADINGS,
        lambda b: worlds.regimes(0.1, worlds.logistic(len(b), 0.5), worlds.gaussian(b)),
    ),
}


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("name", FORMS)
def test_a_quick_family_s_events_match_quadrature(name, count):
    family, shape, parameters, world = FORMS[name]
    exact = [more_worlds.Case(world(LOADINGS), at_least=count).chance(levels) for levels in LEVELS]
    assert_allclose(family.survival(shape, parameters, LEVELS, count), exact, rtol=0.03)


@pytest.mark.parametrize("name", FORMS)
def test_a_quick_family_s_table_matches_quadrature(name):
    family, shape, parameters, world = FORMS[name]
    place = np.abs(family.strengths - (0.5 if np.ndim(parameters) else parameters)).argmin()
    pair = world([family.strengths[place] ** 0.5] * 2)
    exact = [[pair.survival(np.array([a, b])) for a in CUTS] for b in CUTS]
    assert_allclose(family.pair_survival[family.shapes.index(shape), place], exact, rtol=0.01)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("Gaussian", lambda: jx.GaussianCopula(CORRELATION)),
        ("Student", lambda: jx.StudentCopula(CORRELATION, 4.0)),
        ("scale mixture", lambda: jx.ScaleMixture(CORRELATION, 0.45)),
        ("logistic", lambda: jx.Logistic(0.6, 3)),
        ("inverted", lambda: jx.Inverted(jx.Logistic(0.6, 3))),
    ],
)
def test_a_quick_family_is_its_class(name, model):
    family, shape, parameters, _ = FORMS[name]
    exact = model().exceedance_probability(np.exp(-LEVELS[1]), 2)
    assert_allclose(family.survival(shape, parameters, LEVELS[1:], 2), exact, rtol=0.03)


@pytest.mark.parametrize("name", FORMS)
def test_the_pairs_favour_the_true_family_and_recover_its_events(name):
    family, _, _, world = FORMS[name]
    truth = world(np.array([0.8, 0.7, 0.6]))
    pairs = count_pairs(exponential_scores(truth.draw(np.random.default_rng(0), 100_000)), 0, 1)
    members = {other.name: fit_quickly(other, np.arange(3), pairs) for other in QUICK_FAMILIES}
    assert min(members, key=lambda other: members[other].clic) == family.name
    assert members[family.name].dispersion < 3
    levels = np.full((1, 3), 6.0)
    assert_allclose(members[family.name].variants[0].survival(levels, 3), truth.survival(levels[0]), rtol=0.2)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6), st.data())
def test_at_least_adds_up_the_outcomes(chances, data):
    count, p = data.draw(st.integers(1, len(chances))), np.array(chances)
    outcomes = (o for o in itertools.product([False, True], repeat=len(p)) if sum(o) >= count)
    assert_allclose(at_least(p, count), sum(np.where(o, p, 1 - p).prod() for o in outcomes), atol=1e-12)


@given(st.lists(st.floats(0.1, 12), min_size=2, max_size=5), st.data())
def test_no_dependence_passes_the_bound(levels, data):
    count, levels = data.draw(st.integers(1, len(levels))), np.array(levels)
    direction = along(np.random.default_rng(0).exponential(size=(200, len(levels))), levels, count, 0 * levels, None)
    bound = np.exp(direction.log_bound(np.ones(1))[0]) * (1 + 1e-9)
    assert at_least(np.exp(-levels), count) <= bound
    assert np.exp(-np.sort(levels)[count - 1]) <= bound


@pytest.mark.parametrize(
    ("law", "step"),
    [(stats.gamma(0.8, scale=9), 1.0), (stats.norm(), 0), (stats.pareto(2), 0), (stats.beta(2, 3), 0)],
    ids=["rounded", "normal", "heavy", "bounded"],
)
def test_a_level_s_rarity_is_covered_without_needless_width(law, step):
    """Beyond 5,000 values a count would show nothing, and the likelihood's own interval spans about e³."""
    records, level = law.rvs((100, 5000), random_state=np.random.default_rng(0)), law.isf(1e-4)
    if step:
        records, level = np.round(records), np.round(level)
    draws = np.array([fit_tail(x, 0.95, 1).levels(level)[0] for x in records]) + law.logsf(level + step / 2)
    lower, middle, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    assert np.mean((lower < 0) & (upper > 0)) >= 0.9
    assert abs(np.median(middle)) < np.log(1.6)
    # Near the end of a bounded tail, the likelihood's interval reaches a probability of 0.
    assert np.median(upper - lower) < 5 if np.isinf(law.support()[1]) else np.median(middle - lower) < 2.5


def test_a_level_past_the_fitted_end_keeps_a_probability():
    found = []
    for x in stats.beta(2, 3).rvs((30, 3000), random_state=np.random.default_rng(0)):
        threshold = np.quantile(x, 0.95)
        shape, _, scale = stats.genpareto.fit(x[x > threshold] - threshold, floc=0)
        if shape < 0 and (level := threshold - 1.01 * scale / shape) < 0.99:
            found.append(np.median(fit_tail(x, 0.95, 1).levels(level)[0]) + stats.beta(2, 3).logsf(level))
    assert len(found) > 5
    assert max(found) < np.log(100)


def test_an_absurd_level_is_no_likelier_than_a_merely_rare_one():
    for x in np.random.default_rng(0).gamma(2, size=(10, 5000)) ** 1.5:
        tail = fit_tail(x, 0.95, 1)
        rarities = [np.median(tail.levels(level)[0]) for level in x.max() * np.logspace(0, 8, 9)]
        assert (np.diff(rarities) > -0.1).all()


def groups_of(world, seed, block=None):
    scores = exponential_scores(world.draw(np.random.default_rng(seed), 3000))
    return [group.tolist() for group in independent_groups(scores, block and np.arange(3000) // block)]


@pytest.mark.parametrize(
    ("world", "block"),
    [(worlds.gaussian([0.0] * 6), None), (more_worlds.lasting_gaussian([0.0] * 6, 0.8), 60)],
    ids=["independent rows", "runs"],
)
@pytest.mark.study
def test_independent_columns_are_seldom_joined(world, block):
    joined = sum(len(groups_of(world, seed, block)) < 6 for seed in range(200))
    assert joined <= stats.binom.ppf(0.995, 200, 0.06)


def test_groups_are_found_by_their_body_their_tail_or_their_sum():
    parts = worlds.logistic(3, 0.7), worlds.gaussian([0.5, -0.5]), worlds.hidden_storms([0.0, 0.0], 0.2, 0.1)
    assert groups_of(worlds.side_by_side(*parts), 0) == [[0, 1, 2], [3, 4], [5, 6]]
    assert groups_of(worlds.gaussian([0.15] * 20), 0) == [list(range(20))]


def test_filled_gaps_keep_joint_extremes():
    rng = np.random.default_rng(0)
    whole = worlds.student([0.8] * 6, 4).draw(rng, 50_000)
    kept, filled = completed(np.where(rng.random(whole.shape) < 0.15, np.nan, whole))
    assert kept.mean() > 0.9
    assert_allclose(*((x.min(axis=1) > 4).sum() for x in (filled, whole[kept])), rtol=0.15)
