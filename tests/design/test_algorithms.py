"""Design values against their definitions, on laws in closed form. Nothing here compiles."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from jaxtremes.inference.design.pair_tables import PairTable, level_grid
from jaxtremes.inference.design.seam import FINE, Laws
from jaxtremes.inference.design.tail_draws import Tail
from tests.design.suppliers import REFERENCE, Frailty, InvertedLogistic, Known
from tests.support import assert_frequency, real_data

SHAPES = [0.2, -0.1]
KEY = jax.random.key(0)


@pytest.fixture(scope="module", params=[Frailty(0.7), InvertedLogistic(0.7)], ids=["dependent", "independent"])
def law(request):
    return Known(request.param, SHAPES)


@pytest.fixture(scope="module")
def rows(law):
    return law.rows(1_000_000)


def slope(function, x, step=1e-4):
    return (function(x + step) - function(x - step)) / (2 * step)


def test_curves_hold_their_probability_and_end_at_the_margins(law):
    both, either = (law.return_curve(1e6, 1, kind).to_numpy() for kind in ("and", "or"))
    assert_allclose(law.survival(both), 1e-6, rtol=1e-4)
    assert_allclose(law.either(either), 1e-6, rtol=1e-4)
    for curve in (both, either):
        assert (np.diff(curve, axis=0) * [1, -1] >= 0).all()
    assert_allclose(both.max(axis=0), stats.genpareto.isf(1e-6, SHAPES), rtol=1e-3)
    assert_allclose(law.return_curve(1e6, 1, at=both[15:22, 0]), both[15:22], rtol=1e-5)
    assert_allclose(law.return_curve(1e6, 1, "or", at=either[15:, 0]), either[15:], rtol=1e-5)


def test_a_row_falls_beyond_the_kendall_curve_once_in_its_period(law, rows):
    curve = law.return_curve(200, 1, "kendall").to_numpy()
    assert_allclose(law.either(curve), law.either(curve[0]), rtol=1e-4)
    assert_frequency(law.either(rows) < law.either(curve[0]), 1 / 200)
    assert law.survival(curve).max() < 1 / 200 < law.either(curve[0])


def test_the_far_kendall_curve_of_independent_columns():
    law = Known(InvertedLogistic(1.0), SHAPES)
    p = law.either(law.return_curve(1e8, 1, "kendall").to_numpy())
    assert_allclose(p + (1 - p) * np.log1p(-p), 1e-8, rtol=0.02)


def test_the_design_event_has_the_highest_density_on_its_curve():
    law = Known(Frailty(0.7), SHAPES)

    def point(x):
        return np.array([x, optimize.brentq(lambda y: law.survival(np.array([x, y])) - 1e-4, 0, 9.9)])

    def density(x, y):
        return slope(lambda x: slope(lambda y: law.survival(np.array([x, y])), y), x)

    best = optimize.minimize_scalar(lambda x: -density(*point(x)), bounds=(10, 26), method="bounded").x
    assert_allclose(law.design_event(1e4, 1).value, point(best), rtol=2e-3)


def test_the_iform_contour_is_a_circle_of_normal_scores(law):
    x, y = law.contour(1e4, 1, "iform", closed=True).to_numpy().T
    a, b = -stats.genpareto.logsf(x, SHAPES[0]), -stats.genpareto.logsf(y, SHAPES[1])
    given_first = -slope(lambda t: np.exp(law.copula.log_survival(np.column_stack([a * t, b]))), 1) * np.exp(a) / a
    scores = stats.norm.isf([np.exp(-a), given_first])
    angles = np.linspace(0, 2 * np.pi, 41)
    assert_allclose(scores, stats.norm.isf(1e-4) * np.array([np.sin(angles), np.cos(angles)]), atol=2e-3)


@pytest.mark.filterwarnings("ignore:a side of the contour")
@pytest.mark.parametrize("closed", [False, pytest.param(True, marks=pytest.mark.study)])
def test_the_direct_contour_is_cut_by_the_half_planes_of_a_long_simulation(law, rows, closed):
    contour, centre, scale = law.contour(200, 1, closed=closed).to_numpy(), np.median(rows, axis=0), np.array([8, 3])
    angles = np.linspace(0, 2 * np.pi, 41) if closed else np.linspace(0, np.pi / 2, 11)
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) / scale
    offsets = np.array([np.quantile((rows - centre) @ normal, 1 - 1 / 200) for normal in normals])
    # Each point is on some half-plane's edge, and outside none.
    assert_allclose(((contour - centre) @ normals.T - offsets).max(axis=1), 0, atol=0.015)


def test_the_level_of_a_sum_and_its_probability_match_quadrature(law):
    found = law.response_level("sum", [1e3, 1e7], 1).value

    def passing(z):
        def integrand(x):
            return -slope(lambda t: law.survival(np.array([t, z - x])), x, 1e-6)

        start = max(z - 10, 0)  # the second column ends at 10
        return integrate.quad(integrand, start + 2e-6, z, epsrel=1e-5)[0] + stats.genpareto.sf(z, SHAPES[0])

    assert_allclose([passing(z) for z in np.asarray(found)], [1e-3, 1e-7], rtol=0.01)
    assert_allclose(law._sum_probability(f"A+B>{found[1]}", "all", 0.95).value, 1e-7, rtol=0.01)


def test_sums_mix_with_other_conditions(law, rows):
    total, first = rows.sum(axis=1), rows[:, 0]
    for text, kind, seen in [
        ("A+B>9,A<6", "all", (total > 9) & (first < 6)),
        ("A>7,A+B>12", "all", (total > 12) & (first > 7)),
        ("A+B>14,B>4.5", "any", (total > 14) | (rows[:, 1] > 4.5)),
        ("A+B<1", "all", total < 1),
    ]:
        assert_frequency(seen, float(law._sum_probability(text, kind, 0.95).value))


@pytest.mark.parametrize("dim", [3, pytest.param(8, marks=pytest.mark.study)])
@pytest.mark.parametrize("copula", [Frailty(0.7), InvertedLogistic(0.5)], ids=["dependent", "independent"])
def test_draws_of_many_columns_give_exact_rare_probabilities(copula, dim):
    law = Known(copula, np.zeros(dim))
    level = law.response_level("min", 1e6, 1).value
    assert_allclose(law.survival(np.full(dim, level)), 1e-6, rtol=0.15)


def test_the_sum_of_three_columns_that_drift_apart_matches_quadrature():
    """With a dependence of ½, the squared levels are Dirichlet shares of a Gamma variable over Lévy's."""
    z = float(Known(InvertedLogistic(0.5), np.zeros(3)).response_level("sum", 1e6, 1).value)
    radius = z / np.sqrt(np.random.default_rng(0).dirichlet(np.ones(3), 400_000)).sum(axis=1)
    assert_allclose(np.mean(np.exp(-radius) * (1 + 5 * radius / 8 + radius**2 / 8)), 1e-6, rtol=0.1)


def test_an_event_that_no_draw_reaches_is_never_a_spurious_zero():
    law = Known(Frailty(0.7), [-0.5, -0.5])
    assert law._sum_probability("A+B>4.1", "all", 0.95).value == 0
    with pytest.raises(ValueError, match="effective draws"):
        Known(InvertedLogistic(1.0), [0, 0])._sum_probability("A+B>170", "all", 0.95)


def test_covar_and_marginal_expected_shortfall_match_quadrature(law):
    level = stats.genpareto.isf(1e-5, SHAPES[1])
    found = law.conditional({"B": level})

    def beyond(x):
        return law.survival(np.array([x, level])) / 1e-5

    assert_allclose(found.mean().value, [integrate.quad(beyond, 0, np.inf)[0], (level + 1) / 1.1], rtol=1e-3)
    quantiles = found.quantile([0.1, 0.95, 0.999999]).value
    assert_allclose([beyond(x) for x in quantiles["A"]], [0.9, 0.05, 1e-6], rtol=2e-3)
    assert_allclose(stats.genpareto.sf(quantiles["B"], SHAPES[1]), [0.9e-5, 0.05e-5, 1e-11], rtol=2e-3)
    draws = np.asarray(found.sample(KEY, 20_000))
    assert (draws[:, 1] > level).all()
    assert len(np.unique(draws[:, 0])) == len(draws)
    assert_frequency(draws[:, 0] > quantiles["A"][0.95], 0.05)


@pytest.mark.study
def test_the_law_given_a_sum_and_a_third_column_matches_a_long_simulation():
    law = Known(InvertedLogistic(0.6), [0.1, -0.1, 0.0])
    rows, found = law.rows(2_000_000), law.conditional("A+B>7,C>3")
    rows = rows[(rows[:, :2].sum(axis=1) > 7) & (rows[:, 2] > 3)]
    assert (np.abs(found.mean().value - rows.mean(axis=0)) < 4.5 * stats.sem(rows)).all()
    for above in (rows > found.quantile(0.9).value.to_numpy()).T:
        assert_frequency(above, 0.1)
    draws = np.asarray(found.sample(KEY, 2000))
    assert ((draws[:, :2].sum(axis=1) > 7) & (draws[:, 2] > 3)).all()
    assert (np.abs(draws.mean(axis=0) - rows.mean(axis=0)) < 4.5 * stats.sem(draws)).all()


def test_expected_shortfall_is_exact_for_any_shape_and_says_when_it_is_infinite():
    shapes, rows = np.array([-0.9, 0.0, 0.5, 0.97, 1.2]), np.array([[10], [1e6]])
    law = Known(Frailty(1.0), shapes)
    with pytest.warns(UserWarning, match="the tail of 'E' has a shape of 1 or more"):
        found = law.expected_shortfall(rows[:, 0], 1).value
    exact = (stats.genpareto.isf(1 / rows, shapes) + 1) / (1 - shapes)
    assert_allclose(found, np.where(shapes < 1, exact, np.inf), rtol=1e-4)
    with pytest.warns(UserWarning, match="mean is infinite"):
        assert np.isinf(law.conditional("B>5").mean().value).tolist() == [False] * 4 + [True]
    assert law.conditional("B>5,E<9").mean().value["E"] < 9


def test_bands_follow_a_known_error_of_scale():
    """Every design value is proportional to the scale, so each end is the estimate times the scale's percentile."""
    law = Known(Frailty(0.7), SHAPES, error=0.1)
    ends = np.exp(0.1 * special.ndtri(np.array([1.5, 58.5]) / 60))
    curves = [law.return_curve(1e4, 1, kind) for kind in ("and", "or", "kendall")] + [law.contour(1e4, 1, "iform")]
    found = [(curve, curve.lower, curve.upper) for curve in curves]
    for value, *band in [
        *found,
        law.design_event(1e4, 1),
        law.response_level("sum", 1e4, 1),
        law.expected_shortfall(1e4, 1),
    ]:
        assert_allclose(band, np.multiply.outer(ends, np.asarray(value)), rtol=0.01, atol=1e-3)
    direct = law.contour(1e4, 1)
    assert_allclose(
        [direct.lower.max(), direct.upper.max()], np.multiply.outer(ends, direct.max().to_numpy()), rtol=0.01
    )
    _, *band = law._sum_probability("A+B>30", "all", 0.95)
    assert_allclose(band, [law._sum_probability(f"A+B>{30 / end}", "all", 0.95).value for end in ends], rtol=0.05)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] + 2 * x[1],
        lambda x: np.add(x[0], 2 * x[1]),
        lambda x: x[:, 0] + 2 * x[:, 1],
        lambda x: x["A"] + 2 * x["B"],
        lambda x: x @ np.array([1, 2]),
        lambda x: x.A + 2 * x.B,
    ],
)
def test_a_response_may_be_written_in_any_usual_way(function):
    law = Known(InvertedLogistic(1.0), [0, 0])
    z = float(law.response_level(function, 1e5, 1).value)
    assert_allclose(2 * np.exp(-z / 2) - np.exp(-z), 1e-5, rtol=0.01)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.abs(x[1]) + 2 * np.mean(x),
        lambda x: np.abs(x["B"]) + np.sum(x),
        lambda x: x[0] + 2 * x[1] if x[1] > 0 else x[0],
    ],
)
def test_a_response_that_only_works_on_one_row_is_called_so(function):
    with pytest.warns(UserWarning, match="one row at a time"):
        z = float(Known(InvertedLogistic(1.0), [0, 0]).response_level(function, 1e5, 1).value)
    assert_allclose(2 * np.exp(-z / 2) - np.exp(-z), 1e-5, rtol=0.01)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda law: law.response_level(lambda x: np.sqrt(x[0] - 1), 100, 1), "the response is NaN where 'A' is 0"),
        (lambda law: law.response_level(lambda x: np.exp(1e3 * x[0]), 100, 1), "the response is not finite"),
        (lambda law: law.response_level(lambda x: x, 100, 1), "must give one number for a row"),
        (lambda law: law.response_level(lambda x: x["a"], 100, 1), "unknown column 'a'; the columns are"),
        (lambda law: law.response_level(lambda x: -x[0] - x[1], 1e6, 1), "needs low values"),
        (lambda law: law.response_level(lambda x: x[0] + x[2], 100, 1), "must give one number for a row"),
        (lambda law: law.response_level("mean", 100, 1), "function must be"),
        (lambda law: law.return_curve(100, 1, "both"), "kind must be"),
        (lambda law: law.return_curve([10, 100], 1), "period must be one number"),
        (lambda law: law.return_curve(100, 1, at=[1e3]), "no point with 'A' at 1000"),
        (lambda law: law.return_curve(100, 1, "or", at=[1]), "no point with 'A' at 1"),
        (lambda law: law.return_curve(100, 1, columns=["A"]), "is for two columns, not 1"),
        (lambda law: law.contour(2, 1), "more than two rows"),
        (lambda law: law.conditional("B>11"), "tail of 'B' ends below 11"),
        (lambda law: law.conditional("A>5,A<4"), "never happens"),
        (lambda law: law.conditional({"A": np.nan}), "must be finite"),
        (lambda law: law.conditional("A>5").quantile(1), "q must be"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(Known(Frailty(0.7), SHAPES))


@given(st.floats(0.05, 1), st.floats(0.01, 30), st.floats(0.01, 10))
def test_a_table_inverts_its_residuals(dependence, first, residual):
    table = PairTable.of(Known(InvertedLogistic(dependence), SHAPES).estimate, (0, 1), level_grid(20, 40))
    first, residual = np.full((1, 1), first), np.full((1, 1), residual)
    assert_allclose(table.residuals(first, table.second(first, residual)), residual, rtol=1e-6)


@pytest.mark.parametrize("copula", [Frailty(0.1), InvertedLogistic(0.05), InvertedLogistic(1.0)])
def test_draws_keep_the_margins_from_complete_dependence_to_none(copula):
    law = Known(copula, SHAPES)
    (levels,), _, (weights,) = Tail(law, (0, 1), 12.0).draws(law.estimate, FINE)
    for level in (0, 2, 12):
        assert_allclose(weights @ (levels > level), np.exp(-level), rtol=0.01)


def test_the_return_curve_of_a_record_matches_texmex():
    case = REFERENCE["return_curve_wavesurge"]
    table = real_data(case["input"]["file"], case["input"]["columns"]).to_numpy()
    ordered, levels = np.sort(table, axis=0), -np.log1p(-np.arange(len(table)) / len(table))

    class Record(Laws):
        size = 1

        def to_exponential(self, x):
            return np.array([[np.interp(x[j], ordered[:, j], levels) for j in range(2)]])

        def from_exponential(self, at, columns):
            return np.stack([np.interp(at[..., j], levels, ordered[:, j]) for j in columns], axis=-1)

        def log_survival(self, at, pair):
            passing = table > self.from_exponential(at, pair)[..., None, :] + 1e-9
            return np.log(passing.all(axis=-1).mean(axis=-1) + 1e-300)

    law = Known(None, SHAPES)
    law.estimate = Record()
    curve = law.return_curve(1 / case["input"]["probability"], 1, at=case["input"]["x"])
    assert (np.abs(curve["B"] - case["expected"]["y"]) <= case["tolerance"]["y"]["abs"]).all()
