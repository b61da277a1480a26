"""What commit 3841d7d offered, computed and saved still holds. More may be added, but nothing taken away."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from jaxtremes.inference.bayes.diagnostics import diagnose
from tests.released import fits, interface
from tests.support import assert_corrected

HERE = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# These have GPD tails, whose released intervals covered too seldom. Correcting a wrong interval breaks no promise.
CORRECTED = ("Pareto, gpd", "batch")


def locked(name):
    return json.loads((HERE / f"{name}.json").read_text("utf-8"))


def signature_breaks(old, new):
    """Why a call that the old signature took could now fail, or mean something else."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and now[name][:2] != (position, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default:
            yield f"{name} has another default"
    known = {name for name, *_ in old}
    yield from (f"{n} is required" for n, kind, default in new if n not in known and not default and "VAR" not in kind)


def breaks(old, value):
    new = interface.describe(value, "signature" in old)
    found = list(signature_breaks(old.get("signature", []), new.get("signature", [])))
    for name, signature in old.get("members", {}).items():
        if name not in new["members"] or (signature is None) != (new["members"][name] is None):
            found.append(f"{name} is gone")
        elif signature is not None:
            found += [f"{name}: {fault}" for fault in signature_breaks(signature, new["members"][name])]
    if old.get("order") != new.get("order") or not old.get("codes", {}).items() <= new.get("codes", {}).items():
        found.append("its fields or codes have changed")
    return found


def test_a_break_is_noticed():
    def old(x, quantile=0.95, *, block=None): ...
    def wider(x, quantile=0.95, run=1, *, block=None, pairs=None): ...
    def broken(x, k, quantile=0.9): ...

    assert breaks(interface.describe(old), wider) == []
    assert breaks(interface.describe(old), broken) == ["quantile has moved", "block is gone", "k is required"]


def test_every_export_keeps_its_signatures():
    exports, old = interface.exports(), locked("exports")
    assert old.keys() <= exports.keys()
    assert {name: found for name in old if (found := breaks(old[name], exports[name]))} == {}


def test_every_result_keeps_its_members():
    classes = interface.our_classes()
    faults = {
        name: min((breaks(old, cls) for cls in classes[name]), key=len) for name, old in locked("classes").items()
    }
    assert {name: found for name, found in faults.items() if found} == {}


def test_every_flag_stays():
    now = json.loads(json.dumps(interface.flags()))
    for command, old in locked("flags").items():
        assert {flag: now[command].get(flag) for flag in old} == old
        assert not [flag for flag, new in now[command].items() if new["required"] and flag not in old]


@pytest.mark.parametrize("command", interface.COMMANDS)
def test_every_json_key_stays(command, tmp_path):
    assert set(locked("keys")[command]) - set(interface.json_keys(command, tmp_path)) == set()


def assert_same(found, old, rtol):
    assert found.keys() == old.keys()
    for name, value in old.items():
        if name in ("refused", "heading", "names"):
            assert found[name] == value
        else:
            assert_allclose(found[name], value, rtol=rtol, atol=rtol / 100, err_msg=name)


def r_hats_within_rounding(posterior):
    """The two middle draws are equally far from the median, so the last bit decides their ranks in R̂."""
    draws, diverging = posterior._table()[1], np.asarray(posterior._diverging)
    return np.array([diagnose(draws * (1 + step / 97), diverging).r_hat for step in range(64)])


@pytest.mark.parametrize("case", fits.CASES)
def test_every_method_gives_the_released_result(case):
    found, old = fits.outcome(case), locked("results")[case]
    if case == "posterior":
        for row, released, ties in zip(
            found["summary"], old["summary"], r_hats_within_rounding(fits.fitted(case)).T, strict=True
        ):
            assert np.isclose(ties, row.pop(-2), rtol=1e-6).any()
            assert np.isclose(ties, released.pop(-2), rtol=1e-6).any()
    assert_same(found, old, 1e-6)


@pytest.mark.parametrize("case", fits.SAVED)
def test_a_released_file_opens_whole_and_answers(case):
    loaded = jx.load(HERE / "saved" / fits.SAVED[case])
    assert_same(fits.described(loaded), locked("results")[case], 1e-9)
    found, old = fits.answers(loaded), locked("answers")[case]
    for question in ("return_level", "probability") if case in CORRECTED else ():
        assert_corrected(found.pop(question), old.pop(question))
    assert_same(found, old, 1e-6)
