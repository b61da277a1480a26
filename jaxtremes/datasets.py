"""Public data sets, as DataFrames of numbers whose ``attrs`` hold their credit, licence and source.

Each file is downloaded once from a pinned commit, checked against its SHA-256 and kept in the user's cache. If the
environment variable ``JAXTREMES_DATA`` names a folder, the files are read from there or from the folders in it, and
nothing is downloaded.
"""

import hashlib
import os
import warnings
from collections.abc import Hashable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.core.extras import import_extra

__all__ = [
    "danube",
    "danube_edges",
    "danube_stations",
    "french_portfolios",
    "leeds",
    "swiss_rain",
    "swiss_stations",
    "wave_surge",
    "wildcat_creek",
]

_HOST = "https://raw.githubusercontent.com"


class _Source(NamedTuple):
    path: str
    sha256: str
    credit: str
    licence: str

    @property
    def url(self) -> str:
        return f"{_HOST}/{self.path}"

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


_SWISS = _Source(
    "akiriliouk/EVA/e7d2cb2f763f1548f27fc902d6e964b263422885/Rain.RData",
    "439ef990fc304086d243e2307bd1cd22a4afb4fa270dc83d96e48f612cc46573",
    "MeteoSwiss; analysed by Thibaud and Opitz (2015), and by Cooley and Thibaud (2019)",
    "none stated",
)
_FRENCH = _Source(
    "stone-technologies/SAFE/e054eb3904e62f0315c78020a2ad20f2e55312e9/data/raw/30_Industry_Portfolios_daily_CSV.zip",
    "7140a2dbbae2b9fa871ac99c223c4310efd2aa526bb9fa6170b118dbd1d61848",
    "Kenneth R. French Data Library; copyright Eugene F. Fama and Kenneth R. French",
    "MIT",
)
_DANUBE = _Source(
    "cran/graphicalExtremes/217222c680746726605ad2be757ebf6d1b5916ab/data/danube.rda",
    "9035302cb5770565c330909c193b407b769b1c59e97c503da8458c20d20dfc99",
    "Bavarian Environmental Agency; declustered by Asadi, Davison and Engelke (2015)",
    "GPL-3",
)
_WAVE_SURGE = _Source(
    "cran/ismev/25223b17285d45bf3911efd79ac75f363e7ae495/data/wavesurge.rda",
    "af84d45d5c73d5cfd05827ecd7996a7fdb7b7aacec4a547ba1417b45ce379d36",
    "Coles (2001)",
    "GPL (>= 2)",
)
_WILDCAT = _Source(
    "Environmental-Informatics/10-statistics-and-metrics-tfield156/d6a808845c1dc31b0a8f9037fd0d885f4cdddd25/"
    "WildcatCreek_Discharge_03335000_19540601-20200315.txt",
    "857a93d101c7790e891451621562011588ed0eccb2e749d0cadae236f7de31fb",
    "US Geological Survey, gauge 03335000",
    "none stated",
)
_LEEDS = {
    season: _Source(
        f"cran/texmex/9128820ac51aac1130324dfc7c43a288b68080ba/data/{season}.rda",
        sha256,
        "Supplement to Heffernan and Tawn (2004)",
        "GPL (>= 2)",
    )
    for season, sha256 in [
        ("summer", "24e9f11394138eed33bbaf30e5b97efaa9f8b06c7d954110e9799376e4f2e23a"),
        ("winter", "008f08125f4f269b2df47bd1f9e83b202c84d886464b5b78dd42f3bbd6a13608"),
    ]
}


def _fetch(source: _Source) -> Path:
    if folder := os.environ.get("JAXTREMES_DATA"):
        path = Path(folder).expanduser() / source.name
        if not path.is_file():
            path = min(path.parent.glob(f"*/{source.name}"), default=path)
        if not path.is_file():
            raise FileNotFoundError(f"JAXTREMES_DATA is set, but {path} does not exist; download {source.url} to there")
        if hashlib.sha256(path.read_bytes()).hexdigest() != source.sha256:
            raise ValueError(f"{path} does not have the SHA-256 {source.sha256}; download it again from {source.url}")
        return path
    pooch = import_extra("pooch", "datasets")
    cache = pooch.os_cache("jaxtremes") / "datasets"
    try:
        return Path(pooch.retrieve(source.url, f"sha256:{source.sha256}", source.name, cache))
    except OSError as error:
        raise OSError(
            f"could not fetch {source.name} ({type(error).__name__}); download {source.url} and put it in {cache}, or "
            "in a folder that the environment variable JAXTREMES_DATA names"
        ) from error


@lru_cache(maxsize=1)  # the Danube's three tables share a file that takes a second to parse
def _parse(path: Path) -> dict[str, Any]:
    with warnings.catch_warnings():
        # These files declare no encoding, and their dates and tibbles are wanted as plain arrays and frames.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        return import_extra("rdata", "datasets").read_rda(path)


def _r_objects(source: _Source) -> dict[str, Any]:
    return _parse(_fetch(source))


def _table(
    source: _Source, values: pd.DataFrame | np.ndarray, columns: Iterable[Hashable], index: pd.Index | None = None
) -> pd.DataFrame:
    table = pd.DataFrame(pd.DataFrame(values).to_numpy(float, copy=True), index, [str(name) for name in columns])
    table.attrs = {"credit": source.credit, "licence": source.licence, "source": source.url}
    return table


_SWISS_NAMES = [f"s{number:02}" for number in range(1, 45)]
_DANUBE_NAMES = [f"X{number}" for number in range(1, 32)]


def swiss_rain() -> pd.DataFrame:
    """Daily rain in mm at 44 stations around Zurich, June to August of 1962 to 2012: (4692, 44), indexed by date.

    One value is missing. Collected by MeteoSwiss; analysed by Thibaud and Opitz (2015), and Cooley and Thibaud (2019).
    """
    objects = _r_objects(_SWISS)
    dates = pd.to_datetime(objects["RainDates"].astype(int), unit="D").as_unit("us").rename("date")
    return _table(_SWISS, objects["Rain"], _SWISS_NAMES, dates)


def swiss_stations() -> pd.DataFrame:
    """``x_km``, ``y_km`` (a planar grid) and ``altitude_m`` of each column of `swiss_rain`. From MeteoSwiss."""
    stations = pd.Index(_SWISS_NAMES, name="station")
    return _table(_SWISS, _r_objects(_SWISS)["RainCoord"], ["x_km", "y_km", "altitude_m"], stations)


def french_portfolios() -> pd.DataFrame:
    """Daily returns in % of 30 value-weighted US industry portfolios, 1950 to 2015: (16694, 30), indexed by date.

    Losses are negative. From the Kenneth R. French Data Library, copyright Eugene F. Fama and Kenneth R. French. This
    is the version of May 2026: the library revises its history, so figures published from older versions may differ.
    """
    # The checksum fixes the layout: these are the header and the rows of the first table's 66 years.
    returns = pd.read_csv(_fetch(_FRENCH), skiprows=9, nrows=24_000, index_col=0).loc[19500101:20151231]
    dates = pd.to_datetime(returns.index.astype(str), format="%Y%m%d").as_unit("us").rename("date")
    return _table(_FRENCH, returns, returns.columns, dates)


def danube() -> pd.DataFrame:
    """Declustered summer discharge in m³/s at 31 gauges of the upper Danube, 1960 to 2010: (428, 31), indexed by year.

    Collected by the Bavarian Environmental Agency; declustered by Asadi, Davison and Engelke (2015).
    """
    events = _r_objects(_DANUBE)["danube"]["data_clustered"].to_pandas()
    return _table(_DANUBE, events, _DANUBE_NAMES, events.index.astype("int64").rename("year"))


def danube_stations() -> pd.DataFrame:
    """Position (``Lat``, ``Long``), catchment and plotting coordinates of each column of `danube`.

    From the Bavarian Environmental Agency.
    """
    stations = _r_objects(_DANUBE)["danube"]["info"].drop(columns="RivNames")
    return _table(_DANUBE, stations, stations.columns, pd.Index(_DANUBE_NAMES, name="station"))


def danube_edges() -> pd.DataFrame:
    """The river tree of `danube`: water flows ``from`` one gauge ``to`` another, where 12 stands for ``X12``.

    From Asadi, Davison and Engelke (2015).
    """
    return _table(_DANUBE, _r_objects(_DANUBE)["danube"]["flow_edges"], ["from", "to"])


def wave_surge() -> pd.DataFrame:
    """``wave`` and ``surge`` heights in m off south-west England: (2894, 2), without dates. From Coles (2001)."""
    heights = _r_objects(_WAVE_SURGE)["wavesurge"]
    return _table(_WAVE_SURGE, heights, heights.columns)


def wildcat_creek() -> pd.DataFrame:
    """Daily mean ``flow`` in ft³/s of Wildcat Creek near Lafayette, Indiana, from June 1954 to March 2020.

    From the US Geological Survey (gauge 03335000), which marks the last values as provisional.

    Returns:
        A table (24030, 1), indexed by date. 63 days are missing.

    Examples:
        >>> flow = jx.datasets.wildcat_creek()["flow"]
    """
    # The checksum fixes the layout: comments, a header and a row of formats come first.
    days = pd.read_csv(_fetch(_WILDCAT), sep="\t", skiprows=31, header=None, usecols=[2, 3], na_values="Eqp")
    return _table(_WILDCAT, days[[3]], ["flow"], pd.DatetimeIndex(days[2], name="date").as_unit("us"))


def leeds(season: Literal["summer", "winter"] = "summer") -> pd.DataFrame:
    """Daily maxima of O3, NO2, NO, SO2 (ppb) and PM10 (µg/m³) in Leeds, 1994 to 1998, without dates.

    Summer is April to July (578 rows), and winter November to February (532). Some outliers were removed. From the
    supplement to Heffernan and Tawn (2004).
    """
    if season not in _LEEDS:
        raise ValueError(f"season must be 'summer' or 'winter'; got {season!r}")
    maxima = _r_objects(_LEEDS[season])[season]
    return _table(_LEEDS[season], maxima, maxima.columns)
