"""Compiled code that is kept between processes."""

import functools
import importlib
import json
import os
import subprocess
import sys
import time
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from jaxtremes.core.runtime import disk_cache, executables, fingerprints
from tests.support import ROOT

VARIOGRAM = [[0, 1.0], [1.0, 0]]
FAMILY = """
import jaxtremes as jx
class Mine(jx.MaxStableModel):
    dim = 2
    def exponent(self, z):
        return (1 / z).sum() - {} / z.sum()
"""
PROGRAM = """
import json, sys, jax, numpy as np, jaxtremes as jx
compiled, before = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda event, time, **more: compiled.append(more.get("fun_name")))
rng, rows = np.random.default_rng(0), int(sys.argv[1])
fit = jx.fit(jx.Logistic, -np.log(rng.normal(size=(rows, 1)) ** 2 * rng.exponential(size=(rows, 2))), quantile=0.95)
assert all(jax.config.values[name] == value for name, value in before.items())
print(json.dumps([float(fit.model.dependence), any("solve_one" in str(name) for name in compiled)]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, with JAX's own out of the way."""
    monkeypatch.setattr("jax._src.compiler._cache_read", lambda *arguments: (None, None))
    monkeypatch.setenv("JAXTREMES_CACHE", str(tmp_path))
    executables._slot.cache_clear()
    return tmp_path / "programs"


def as_a_new_process(model):
    executables._slot.cache_clear()
    return model.marginal_quantile(0.5)


def test_another_process_fits_another_record_without_tracing(tmp_path):
    settings = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}

    def run(rows):
        command, env = [sys.executable, "-c", PROGRAM, str(rows)], settings | {"JAXTREMES_CACHE": str(tmp_path)}
        return json.loads(subprocess.run(command, env=env, cwd=ROOT, capture_output=True, check=True).stdout)

    (first, traced), (second, traced_again) = run(3000), run(15_000)
    assert (traced, traced_again) == (True, False)
    # 1/Z² is positive stable with index ½.
    assert_allclose([first, second], 0.5, atol=0.06)


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[: len(whole) // 2], lambda whole: b"", lambda whole: whole[::-1]]
)
def test_a_damaged_entry_is_compiled_again_and_mended(folder, damage):
    wanted = as_a_new_process(model := jx.HuslerReiss(VARIOGRAM))
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert disk_cache.read(entry.stem) is None
    assert_allclose(as_a_new_process(model), wanted)
    assert disk_cache.read(entry.stem)
    assert_allclose(as_a_new_process(model), 1 / np.log(2))


@pytest.mark.parametrize("place", ["off", "file/within"])
def test_it_works_with_no_cache_to_write_to(folder, monkeypatch, place):
    (folder.parent / "file").touch()
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv("JAXTREMES_CACHE", place)
    assert_allclose(as_a_new_process(jx.HuslerReiss(VARIOGRAM)), 1 / np.log(2))
    assert [path.name for path in folder.parent.iterdir()] == ["file"]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="there are no permission bits here")
def test_the_cache_is_private_and_one_that_others_can_write_to_is_not_read(folder):
    disk_cache.write("entry", b"code")
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]
    folder.chmod(0o777)
    assert disk_cache.read("entry") is None


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setenv("JAXTREMES_CACHE_MEGABYTES", "2.5")
    for age, name in enumerate(["used", "idle"]):
        disk_cache.write(name, bytes(2**20))
        os.utime(folder / f"{name}.program", (age, age))
    disk_cache.read("used")
    disk_cache.write("new", bytes(2**20))
    assert sorted(path.stem for path in folder.iterdir()) == ["new", "used"]


def test_an_edited_family_gets_its_new_formula(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder.parent)
    for theta in (0.5, 0.25):
        (folder.parent / "mine.py").write_text(FAMILY.format(theta), "utf-8")
        monkeypatch.delitem(sys.modules, "mine", raising=False)
        importlib.invalidate_caches()
        executables._slot.cache_clear()
        assert_allclose(importlib.import_module("mine").Mine().extremal_coefficient(), 2 - theta / 2)
    assert not list(folder.glob("*"))


def test_a_name_covers_what_the_code_depends_on(monkeypatch):
    named = fingerprints.fingerprint((jx.Logistic, 1))
    assert named == fingerprints.fingerprint((jx.Logistic, 1))
    assert named not in [fingerprints.fingerprint(other) for other in [(jx.Logistic, True), (jx.Dirichlet, 1)]]
    assert fingerprints.fingerprint(lambda: 0) is None
    for part, other in ("_processor", lambda: "another"), ("_installed", lambda library: ["0.0"]):
        with monkeypatch.context() as patched:
            patched.setattr(fingerprints, part, other)
            patched.setattr(fingerprints, "_surroundings", fingerprints._surroundings.__wrapped__)
            assert fingerprints.fingerprint((jx.Logistic, 1)) not in (named, None)
    monkeypatch.setattr(jx.Logistic, "_pair", lambda *arguments: None)
    assert fingerprints.fingerprint((jx.Logistic, 1)) is None


def test_a_family_made_by_exec_gets_its_new_formula(folder):
    for theta in (0.5, 0.25):
        exec(FAMILY.format(theta), names := {})
        assert_allclose(names["Mine"]().extremal_coefficient(), 2 - theta / 2)


@functools.cache
def remembered():
    return 0


def test_code_under_a_borrowed_name_is_not_kept(monkeypatch):
    for ours in (jx.fit, jx.GEV.quantile, jx.Logistic._pair):
        assert fingerprints.fingerprint((type(ours), ours))
        assert fingerprints.fingerprint(functools.wraps(ours)(lambda: 0)) is None
        assert fingerprints.fingerprint(jax.vmap(ours)) is None
    assert fingerprints.fingerprint(remembered) is None
    for patch in (functools.wraps(jx.Logistic._pair)(lambda *arguments: None), Mock()):
        monkeypatch.setattr(jx.Logistic, "_pair", patch)
        assert fingerprints.fingerprint(jx.Logistic) is None


def test_a_copula_of_few_parameters_is_kept(folder):
    model = jx.GaussianCopula.from_factors([0.9, 0.7])
    for _ in range(2):
        assert_allclose(as_a_new_process(model), np.log(2))
    assert len(list(folder.iterdir())) == 1


def test_an_object_that_refuses_to_be_pickled_is_not_kept():
    class Refusing:
        def __reduce__(self):
            raise RuntimeError("not to be shared")

    assert fingerprints.fingerprint(Refusing()) is None


@pytest.mark.skipif(os.name == "nt", reason="ctime is the time of creation here")
def test_an_upgrade_that_keeps_old_times_is_seen(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprints, "_PACKAGE", tmp_path)
    monkeypatch.setattr(fingerprints, "_IMPORTED", time.time() - 60)
    (tmp_path / "new.py").touch()
    os.utime(tmp_path / "new.py", (0, 0))
    assert not fingerprints.source_is_as_imported()


def test_each_precision_has_its_own_program(folder):
    for is_double in (True, False):
        with jax.enable_x64(is_double):
            assert as_a_new_process(jx.HuslerReiss(VARIOGRAM)).dtype == (jnp.float64 if is_double else jnp.float32)
    assert len(list(folder.iterdir())) == 2
