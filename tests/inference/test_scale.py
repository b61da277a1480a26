"""Large batches: shards, slabs, memory, progress, and what is compiled."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import chex
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxtremes as jx
from jaxtremes.core import progress
from jaxtremes.inference import batching, fitting
from tests.support import ROOT, compilations, replicates

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def maxima():
    x = np.random.default_rng(0).gumbel(size=(37, 40))
    x[3], x[20] = np.nan, 2.0
    return x


@pytest.fixture(scope="module")
def tables():
    return np.log(replicates(jx.Logistic(0.5, 2), 6, 300))


@pytest.mark.parametrize("hosts", [1, 2])
def test_shards_agree_with_one_device(hosts, maxima, tables, tmp_path):
    np.savez(tmp_path / "data.npz", maxima=maxima, tables=tables)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    program = [sys.executable, Path(__file__).with_name("sharded_program.py"), tmp_path, address]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "no_proxy": "127.0.0.1", "JAX_PLATFORMS": "cpu"}
    running = [subprocess.Popen([*program, str(host), str(hosts)], env=environment) for host in range(hosts)]
    try:
        assert [process.wait(400) for process in running] == [0] * hosts
    finally:
        for process in running:
            process.kill()
    alone = jx.fit_batch(jx.GEV, maxima)
    for host in range(hosts):
        found = np.load(tmp_path / f"found{host}.npz")
        assert_array_equal(found["status"], alone.status)
        assert_allclose(found["error"], alone.stderr.shape, rtol=1e-9)
        for name in ["shape", "spread", *["within", "traced"] * (hosts == 1)]:
            assert_allclose(found[name], alone.model.shape[: 36 if name == "spread" else 37], rtol=1e-9)
    if hosts == 1:
        assert_allclose(found["dependence"], jx.fit_batch(jx.Logistic, tables, quantile=0.8).model.dependence, 1e-9)


def test_both_strategies_agree_on_dependence(tables, monkeypatch):
    in_turn = jx.fit_batch(jx.Logistic, tables, quantile=0.8)
    monkeypatch.setattr(batching, "vectorizes", lambda device: True)
    monkeypatch.setattr(batching, "_ROUNDS", 1)
    together = jx.fit_batch(jx.Logistic, tables, quantile=0.8)
    chex.assert_trees_all_close(*((fits.model, fits.covariance) for fits in (in_turn, together)), rtol=1e-8)


def test_slabs_keep_each_series_with_its_threshold(monkeypatch):
    x, thresholds = np.random.default_rng(1).exponential(size=(21, 64)), np.linspace(0, 0.4, 21)
    whole = jx.fit_batch(jx.GPD, x, threshold=thresholds)
    monkeypatch.setattr(fitting, "_SLAB_CELLS", 8 * 64)
    parts = jx.fit_batch(jx.GPD, x, threshold=thresholds.tolist())
    assert_array_equal(parts.margins.threshold, thresholds)
    chex.assert_trees_all_close(parts.model, whole.model, rtol=1e-10)


def test_only_long_batches_show_progress(maxima, monkeypatch, capsys):
    jx.fit_batch(jx.GEV, maxima)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    jx.fit_batch(jx.GEV, maxima, progress=False)
    assert not capsys.readouterr().err
    jx.fit_batch(jx.GEV, maxima)
    assert "/37" in capsys.readouterr().err


def test_data_of_a_similar_size_compile_nothing():
    rng = np.random.default_rng(2)

    def work(rows, batch):
        series = rng.gumbel(size=(batch, rows))
        table = np.maximum(series[:2].T, series[2, :, None])
        for fit in (
            jx.fit(jx.GEV, series[0]),
            jx.fit(jx.GPD, series[0], quantile=0.9),
            jx.fit_batch(jx.GEV, series),
            jx.fit(jx.Logistic, table, quantile=0.9),
        ):
            assert np.isfinite(fit.return_level(1000).upper).all()
            assert np.isfinite(fit.summary()["stderr"]).all()

    with compilations() as first:
        work(1000, 100)
    with compilations() as second:
        work(1100, 107)
    assert first
    assert second == []


def test_the_threads_of_a_batch_compile_once():
    with compilations() as seen:
        jx.fit_batch(jx.GPD, np.random.default_rng(4).exponential(size=(21, 333)))
    assert sum("solve_chunk" in name for name in seen) == 1


WIDE = np.random.default_rng(3).gumbel(size=(100, 1000))


@pytest.mark.parametrize(
    ("request_", "cure"),
    [
        (lambda: jx.fit(jx.HuslerReiss, WIDE, quantile=0.8), 'method="score"'),
        (lambda: jx.fit(jx.HuslerReissPareto, np.exp(WIDE)), 'method="score"'),
        (lambda: jx.fit_batch(jx.GEV, np.broadcast_to(WIDE[0, :50], (10**12, 50))), "in parts"),
        (lambda: jx.bootstrap(KEY, jx.GEV, WIDE[0], replicates=10**11), "lower replicates"),
        (lambda: jx.Logistic(0.5, 10).sample(KEY, 10**13), "lower n"),
        (lambda: jx.GPD(1.0, 0.1).sample(KEY, 10**14), "lower n"),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="the size of the memory is unknown on Windows")
def test_what_cannot_fit_in_memory_is_refused(request_, cure):
    with pytest.raises(ValueError, match=f"GiB of memory.*{cure}"):
        request_()
