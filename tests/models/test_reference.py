"""Values computed elsewhere: from the models' definitions in high precision, and by R packages."""

import operator

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.support import PAPERS, peers


def build(spec):
    arguments = {name: build(value) if isinstance(value, dict) else value for name, value in spec.items()}
    return operator.attrgetter(arguments.pop("class"))(jx)(**arguments)


@pytest.mark.parametrize("case", PAPERS, ids=lambda case: f"{case['model']['class']}-{case['call']}")
def test_papers(case):
    model, call = build(case["model"]), case["call"]
    if call.startswith("jx."):
        value = getattr(jx, call[3:])(model, **case["args"])
    else:
        value = getattr(model, call)(**case["args"])
    assert_allclose(value, case["expected"], rtol=case["rtol"])


FAMILIES = {
    "logistic": lambda given, dim: jx.Logistic(given["dep"], dim),
    "asymmetric_logistic": lambda given, dim: jx.AsymmetricLogistic(given["dep"], given["weights"]),
    "negative_logistic": lambda given, dim: jx.NegativeLogistic(given["theta"], dim),
    "husler_reiss": lambda given, dim: jx.HuslerReiss(given["Gamma"]),
    "extremal_t": lambda given, dim: jx.ExtremalT(given["corr"], given["df"]),
    "dirichlet": lambda given, dim: jx.Dirichlet(given["alpha"]),
}


def sobol_error(dim):
    """What a normal or t probability adds to a reference's own error."""
    return 0 if dim <= 3 else 1e-4 if dim <= 10 else 1e-3


@pytest.mark.parametrize("case", peers("exponent_"))
def test_exponent(case):
    family, z = case["name"].removeprefix("exponent_").rsplit("_", 1)[0], np.array(case["input"]["z"])
    own_error = sobol_error(z.shape[1] - 1) if family in ("husler_reiss", "extremal_t") else 0
    found = FAMILIES[family](case["input"], z.shape[1]).exponent(z)
    assert_allclose(found, case["expected"]["V"], rtol=case["rtol"] + own_error)


@pytest.mark.parametrize("case", peers("maxstable_logpdf"))
def test_max_stable_density(case):
    given, z = case["input"], np.array(case["input"]["z"])
    model = FAMILIES[given["model"]](given, z.shape[1])
    assert_allclose(model.log_prob(z), case["expected"]["logpdf"], rtol=case["rtol"])


@pytest.mark.parametrize("case", peers("hr_gamma_to_precision"))
def test_precision(case):
    assert_allclose(jx.HuslerReiss(case["input"]["Gamma"]).precision, case["expected"]["Theta"], rtol=case["rtol"])


@pytest.mark.parametrize("case", peers("hr_pareto_logpdf"))
def test_husler_reiss_pareto_density(case):
    variogram, y, expected = case["input"]["Gamma"], case["input"]["y"], np.array(case["expected"]["logpdf"])
    model = jx.HuslerReiss(variogram)
    assert_allclose(model.log_intensity(y), expected + np.log(case["expected"]["V1"]), rtol=case["rtol"])
    for limit in (jx.Pareto(model), jx.HuslerReissPareto.from_variogram(variogram)):
        assert_allclose(limit.log_prob(y), expected, rtol=case["rtol"], atol=sobol_error(model.dim - 1))


@pytest.mark.parametrize("case", peers("hr_pareto_censored_logpdf"))
def test_censored_pareto_density(case):
    limit = jx.Pareto(jx.HuslerReiss(case["input"]["Gamma"]))
    found = [jx.full_log_likelihood(limit, row, 1.0) for row in case["input"]["y"]]
    assert_allclose(found, case["expected"]["logpdf"], rtol=case["rtol"], atol=sobol_error(limit.dim - 1))


@pytest.mark.parametrize("case", peers("mvn_cdf"))
def test_mvn_cdf(case):
    upper = np.array(case["input"]["upper"])
    found = jx.mvn_cdf(upper, case["input"]["corr"])
    assert_allclose(found, case["expected"]["cdf"], rtol=case["rtol"] + sobol_error(upper.shape[1]))


@pytest.mark.parametrize("case", peers("mvt_cdf"))
def test_mvt_cdf(case):
    upper = np.array(case["input"]["upper"])
    found = jx.mvt_cdf(upper, case["input"]["corr"], case["input"]["df"])
    # The t has one more variable to integrate, and a stated error of 3e-4.
    assert_allclose(found, case["expected"]["cdf"], rtol=case["rtol"] + 3 * sobol_error(upper.shape[1]))
