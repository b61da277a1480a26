"""Grids under Dask: lazy, in bounded memory, and on a cluster that loses a worker."""

import gc
import os
import signal
import sys
import tempfile
import tracemalloc
from functools import partial

import dask
import dask.array
import jax
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import jaxtremes as jx
from jaxtremes.grid.rechunking import through_disk, whole_series
from tests.grid.grid_support import simulated_rain

RAIN = simulated_rain()


@pytest.mark.parametrize("chunks", [{"time": 1000}, {"lat": 4, "lon": 3}, {"time": 4000, "lon": 2}])
def test_chunks_are_lazy_and_change_nothing(chunks):
    def refuse(*arguments, **options):
        raise AssertionError("something was computed")

    data = RAIN.chunk(chunks)
    with dask.config.set({"scheduler": refuse, "array.chunk-size": "300kB"}):
        lazy = jx.fit_grid(jx.GPD, data, threshold=3 * data.max("time") / 10)
    assert all(dask.is_dask_collection(variable) for variable in lazy.values())
    xr.testing.assert_identical(lazy.compute(), jx.fit_grid(jx.GPD, RAIN, threshold=3 * RAIN.max("time") / 10))


def test_uneven_chunks_compile_nothing_more():
    # The chunks differ in their shapes, and in their counts of exceedances; one is all sea.
    data = (RAIN * (1 - (RAIN.lat - 40) / 10)).where((RAIN.lat < 45) | (RAIN.lon < 3))
    jx.fit_grid(jx.GPD, data[:, :2], threshold=4e-5)
    events = []

    def listen(event, seconds, **_):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        found = jx.fit_grid(jx.GPD, data.chunk(lat=(3, 2, 1), lon=3), threshold=4e-5).compute()
        assert not [event for event in events if "compile" in event]
        jax.jit(lambda x: x + 1)(np.zeros(1))
        assert [event for event in events if "compile" in event]
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert (found.status == jx.Status.EMPTY).sum() == 2


@pytest.mark.parametrize("on_disk", [False, True])
def test_memory_is_bounded_when_chunked_along_time(on_disk, monkeypatch, request):
    request.addfinalizer(partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(700, 10, 10)  # Python's own, which conftest.py raises
    monkeypatch.setattr("jaxtremes.grid.rechunking._STRIP_VALUES", 140_000)
    x = dask.array.arange(2000.0, chunks=100) + dask.array.arange(2000.0, chunks=-1).reshape(40, 50, 1) / 7
    x = x.map_blocks(np.copy)  # a source that must be read a whole chunk at a time
    with dask.config.set({"scheduler": "synchronous", "array.chunk-size": "3MB"}), tempfile.TemporaryFile() as file:
        tracemalloc.start()
        try:
            series = whole_series(through_disk(x, file) if on_disk else x)
            sums = series.sum(axis=-1).compute()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert os.fstat(file.fileno()).st_size == on_disk * x.nbytes
    assert series.numblocks[-1] == 1
    assert peak < x.nbytes / 3
    assert_allclose(sums, 1999000 + 2000 * np.arange(2000).reshape(40, 50) / 7)


def test_a_cluster_that_loses_a_worker_gives_the_same_result(tmp_path):
    victim = tmp_path / "victim"

    def read(values, block_id):
        """The worker that first reads a chunk in the middle of the grid is killed, with that task unfinished."""
        if block_id == (1, 2, 0) and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return values

    data = RAIN.chunk(time=4000, lat=(2, 1, 1, 2), lon=3)
    data = data.copy(data=data.data.map_blocks(read, meta=data.data._meta))
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, memory_limit=0, **local) as cluster,
        Client(cluster) as client,
    ):
        client.run(lambda dask_worker: dask_worker.close_gracefully(), nanny=True)  # the dead stay dead
        before = client.run(os.getpid)
        found = jx.fit_grid(jx.GEV, data).compute()
        after = client.run(os.getpid)
        precisions = client.run(lambda: sys.modules["jax"].config.jax_enable_x64)
    assert set(before.values()) - set(after.values()) == {int(victim.read_text(encoding="utf-8"))}
    assert list(precisions.values()) == [False]  # so the precision below came with the tasks

    xr.testing.assert_identical(found, jx.fit_grid(jx.GEV, RAIN))
    fits = jx.fit_batch(jx.GEV, RAIN.values.reshape(20, 365, 30).max(axis=1).T)
    assert_allclose(found["shape"].values.ravel(), fits.model.shape, rtol=1e-9)
    assert_array_equal(found.status.values.ravel(), fits.status)
