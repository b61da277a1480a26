"""Linear discriminant analysis of profiles."""

import warnings

import chex
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jaxtremes as jx

pytestmark = pytest.mark.filterwarnings("ignore:.*asymptotically independent")
CENTRES, SHARES = np.array([[0.5, 0, -0.5], [-0.3, 0.4, -0.1], [0, -0.5, 0.5]]), np.array([0.5, 0.3, 0.2])
NOISE = np.array([[0.6, 0.3, 0], [0, 0.4, 0], [0, 0.1, 0.5]])


def events(rng, n):
    """An exponential size, and a Gaussian profile about the class's centre."""
    labels, noise = rng.choice(3, n, p=SHARES), rng.normal(size=(n, 3)) @ NOISE
    return rng.exponential(size=(n, 1)) + CENTRES[labels] + noise - noise.mean(axis=1, keepdims=True), labels


def log_odds(x, centres, covariance, shares):
    """From the differences with the last column."""
    contrasts = np.array([[1, 0, -1], [0, 1, -1]])
    laws = [stats.multivariate_normal(contrasts @ centre, contrasts @ covariance @ contrasts.T) for centre in centres]
    return np.log(shares) + np.column_stack([law.logpdf(x @ contrasts.T) for law in laws])


X, LABELS = events(np.random.default_rng(0), 100_000)
EXTREME = X.mean(axis=1) > np.quantile(X.mean(axis=1), 0.99)


def test_it_finds_the_best_rule():
    rule, best = jx.profile_discriminant(X, LABELS, margins=None), log_odds(X, CENTRES, NOISE.T @ NOISE, SHARES)
    assert np.abs(rule.probabilities(X[EXTREME]) - special.softmax(best[EXTREME], axis=1)).mean() < 0.01
    assert_allclose(rule.accuracy, np.mean(best.argmax(axis=1) == LABELS), atol=0.02)
    assert_allclose(rule.centres, CENTRES - SHARES @ CENTRES, atol=0.04)
    assert_allclose(rule.axes.T @ rule.covariance @ rule.axes, np.eye(2), atol=1e-10)
    chex.assert_trees_all_close(jax.jit(lambda x: rule.probabilities(x))(X[EXTREME]), rule.probabilities(X[EXTREME]))


def test_ranks_keep_the_accuracy_on_new_events_in_any_units():
    names = np.array(["north", "south", "west"])
    table = pd.DataFrame(np.exp(X) * [1, 10, 100], columns=list("abc"))
    rule = jx.profile_discriminant(table[:50_000], names[LABELS[:50_000]])
    new = table[50_000:][EXTREME[50_000:]]
    with pytest.warns(UserWarning, match="pass the record"):
        found = rule.predict(pd.concat([new, new.max().to_frame().T * 100])[["c", "a", "b"]])[:-1]
    best = log_odds(X[new.index], CENTRES, NOISE.T @ NOISE, SHARES).argmax(axis=1)
    assert list(found.index) == list(new.index)
    assert np.mean(found == names[best]) > 0.95
    with pytest.warns(UserWarning, match="1 of 1 rows are milder"):
        assert list(rule.probabilities(table.median()).columns) == list(names)
    with pytest.raises(ValueError, match="column 'b' is missing in row 0"):
        rule.predict(new[:1].assign(b=np.nan))


def test_the_accuracy_is_that_of_refitting_without_each_event():
    x, labels = X[EXTREME][:30], LABELS[EXTREME][:30]

    def is_right(left_out):
        rows, kinds = np.delete(x, left_out, axis=0), np.delete(labels, left_out)
        centres = np.array([rows[kinds == kind].mean(axis=0) for kind in range(3)])
        covariance = (rows - centres[kinds]).T @ (rows - centres[kinds]) / (29 - 3)
        return log_odds(x[[left_out]], centres, covariance, np.bincount(kinds)).argmax() == labels[left_out]

    rule = jx.profile_discriminant(np.vstack([x, x - 50]), np.tile(labels, 2), 30, margins=None)
    assert_allclose(rule.accuracy, np.mean([is_right(i) for i in range(30)]))


def test_two_columns_give_the_analysis_of_variance():
    x, labels = X[EXTREME][:40, :2], LABELS[EXTREME][:40]
    rule = jx.profile_discriminant(np.vstack([x, x - 50]), np.tile(labels, 2), 40, margins=None)
    assert_allclose(rule.p_value, stats.f_oneway(*(np.diff(x)[labels == kind, 0] for kind in range(3))).pvalue)


@pytest.mark.study
@pytest.mark.parametrize("dependence", [0, 3])
def test_labels_that_mean_nothing_are_found_out(dependence):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        rules = [
            jx.profile_discriminant(
                rng.gumbel(size=(2000, 5)) + dependence * rng.gumbel(size=(2000, 1)), rng.choice(3, 2000, p=SHARES)
            )
            for _ in range(400)
        ]
    found = np.array([rule.p_value for rule in rules]) < 0.05
    assert 0.025 <= found.mean() <= 0.075
    assert sum("no more than by chance" in str(warning.message) for warning in caught) == (~found).sum()
    assert np.mean([float(rule.accuracy) for rule in rules]) < SHARES.max()


def test_a_rule_that_may_be_noise_says_so():
    with pytest.warns(UserWarning, match="no more than by chance"):
        jx.profile_discriminant(X, LABELS[::-1], margins=None)


def test_what_is_left_out_is_said():
    labels = LABELS.astype(object)
    labels[np.flatnonzero(EXTREME)[:3]] = None, np.nan, 7
    with pytest.warns(UserWarning, match="left out") as caught:
        rule = jx.profile_discriminant(X, labels, margins=None)
    assert [str(warning.message) for warning in caught] == [
        "2 of 5000 extreme rows have no label, and are left out",
        "classes with fewer than two extreme rows are left out: 7",
    ]
    assert_array_equal(rule.classes, [0, 1, 2])


@pytest.mark.filterwarnings("ignore:50 of 50 extreme rows have no label")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": LABELS[:10]}, "one entry for each of the 1000 rows"),
        ({"labels": np.zeros(1000)}, "at least two classes"),
        ({"labels": [None] * 1000}, "at least two classes"),
        ({"x": X[:1000, [0, 1, 0]]}, "do not vary"),
        ({"x": X[:50_000].reshape(1000, -1)[:, :60]}, "50 extreme events are too few"),
        ({"x": pd.DataFrame(X[:1000]), "labels": pd.Series(LABELS[:1000])[::-1]}, "another index"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jx.profile_discriminant(**{"x": X[:1000], "labels": LABELS[:1000], **options})
