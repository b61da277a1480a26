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


BUILT = [case for case in PAPERS if case["model"]["class"].split(".")[0] in jx.__all__]


@pytest.mark.parametrize("case", BUILT, ids=lambda case: f"{case['model']['class']}-{case['call']}")
def test_papers(case):
    model, call = build(case["model"]), case["call"]
    if call.startswith("jx."):
        value = getattr(jx, call[3:])(model, **case["args"])
    else:
        value = getattr(model, call)(**case["args"])
    assert_allclose(value, case["expected"], rtol=case["rtol"])


@pytest.mark.parametrize("case", peers("exponent_logistic"))
def test_logistic_exponent(case):
    z = np.array(case["input"]["z"])
    assert_allclose(jx.Logistic(case["input"]["dep"], z.shape[1]).exponent(z), case["expected"]["V"], rtol=case["rtol"])


@pytest.mark.parametrize("case", peers("exponent_husler_reiss"))
def test_husler_reiss_exponent(case):
    model = jx.HuslerReiss(case["input"]["Gamma"])
    own_error = 0 if model.dim <= 4 else 1e-4
    assert_allclose(model.exponent(case["input"]["z"]), case["expected"]["V"], rtol=case["rtol"] + own_error)


@pytest.mark.parametrize("case", [case for case in peers("maxstable_logpdf") if case.id[-1] in "135"])
def test_max_stable_density(case):
    given, z = case["input"], np.array(case["input"]["z"])
    model = jx.Logistic(given["dep"], z.shape[1]) if given["model"] == "logistic" else jx.HuslerReiss(given["Gamma"])
    assert_allclose(model.log_prob(z), case["expected"]["logpdf"], rtol=case["rtol"])


@pytest.mark.parametrize("case", peers("hr_gamma_to_precision"))
def test_precision(case):
    assert_allclose(jx.HuslerReiss(case["input"]["Gamma"]).precision, case["expected"]["Theta"], rtol=case["rtol"])


@pytest.mark.parametrize("case", peers("hr_pareto_logpdf"))
def test_husler_reiss_intensity(case):
    expected = np.array(case["expected"]["logpdf"]) + np.log(case["expected"]["V1"])
    assert_allclose(
        jx.HuslerReiss(case["input"]["Gamma"]).log_intensity(case["input"]["y"]), expected, rtol=case["rtol"]
    )


@pytest.mark.parametrize("case", peers("mvn_cdf"))
def test_mvn_cdf(case):
    upper = np.array(case["input"]["upper"])
    own_error = 0 if upper.shape[1] <= 3 else 1e-4 if upper.shape[1] <= 10 else 1e-3
    assert_allclose(jx.mvn_cdf(upper, case["input"]["corr"]), case["expected"]["cdf"], rtol=case["rtol"] + own_error)
