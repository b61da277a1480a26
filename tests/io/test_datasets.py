"""The loaders, on local copies of their sources. No test reaches the real host."""

import functools
import sys
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest
import requests

import jaxtremes as jx
from jaxtremes import datasets
from tests.support import data_path

TIDY = {
    "swiss_rain": datasets.swiss_rain,
    "swiss_rain_stations": datasets.swiss_stations,
    "french30_daily": datasets.french_portfolios,
    "danube": datasets.danube,
    "danube_stations": datasets.danube_stations,
    "danube_flow_edges": datasets.danube_edges,
    "wavesurge": datasets.wave_surge,
    "leeds_summer": datasets.leeds,
    "leeds_winter": lambda: datasets.leeds("winter"),
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXTREMES_DATA", raising=False)
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    return tmp_path / "cache" / "datasets"


@pytest.fixture
def served(tmp_path, monkeypatch, cache):
    """Where a loopback server looks for the wave and surge file."""
    server = HTTPServer(("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (path := tmp_path / datasets._WAVE_SURGE.path).parent.mkdir(parents=True)
    yield path
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("name", TIDY)
def test_a_data_set_equals_its_tidy_table(name, monkeypatch):
    monkeypatch.setenv("JAXTREMES_DATA", str(data_path("originals")))
    table = TIDY[name]()
    pd.testing.assert_frame_equal(table, jx.read_table(data_path(f"{name}.csv")), check_exact=True)
    assert all(table.attrs[key] for key in ("credit", "licence", "source"))


def test_a_file_is_found_in_a_folder_of_the_local_folder(monkeypatch):
    source = data_path(f"raw/{datasets._WILDCAT.name}")
    monkeypatch.setenv("JAXTREMES_DATA", str(source.parent.parent))
    flow = datasets.wildcat_creek()["flow"]
    assert flow.index.equals(pd.date_range("1954-06-01", "2020-03-15"))
    assert (round(flow.sum(), 1), flow.max(), flow.isna().sum()) == (19693207.7, 22100, 63)


def test_a_file_is_downloaded_once(served):
    served.write_bytes(data_path("originals/wavesurge.rda").read_bytes())
    first = datasets.wave_surge()
    served.unlink()
    assert first.shape == (2894, 2)
    assert datasets.wave_surge().equals(first)


def test_a_changed_download_is_not_kept(served, cache):
    served.write_bytes(b"something else")
    with pytest.raises(ValueError, match="SHA256 hash of downloaded file"):
        datasets.wave_surge()
    assert not list(cache.iterdir())


def test_offline_the_error_says_what_to_put_where(cache, monkeypatch):
    def offline(*arguments, **options):
        raise requests.ConnectionError

    monkeypatch.setattr(requests, "get", offline)
    with pytest.raises(OSError, match=r"download https://\S+/data/wavesurge\.rda and put it in") as error:
        datasets.wave_surge()
    assert f"{cache}, or in a folder that the environment variable JAXTREMES_DATA names" in str(error.value)
    (cache / "wavesurge.rda").write_bytes(data_path("originals/wavesurge.rda").read_bytes())
    assert len(datasets.wave_surge()) == 2894


def test_a_local_folder_is_checked_too(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTREMES_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=r"summer\.rda does not exist; download https://"):
        datasets.leeds()
    (tmp_path / "summer.rda").write_bytes(b"something else")
    with pytest.raises(ValueError, match="does not have the SHA-256"):
        datasets.leeds()


def test_bad_requests(monkeypatch, cache):
    with pytest.raises(ValueError, match="season must be 'summer' or 'winter'"):
        datasets.leeds("spring")
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[datasets\]"'):
        datasets.danube()
