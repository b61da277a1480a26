"""The places of a spatial model's columns, in a plane or as longitudes and latitudes."""

import re
from collections.abc import Hashable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, backend, is_concrete, on_host
from jaxtremes.core.data import as_numbers, is_pandas
from jaxtremes.core.types import AnyArray, Names, Numbers, Sites
from jaxtremes.core.warn import warn
from jaxtremes.parameters.constraints import LEEWAY
from jaxtremes.parameters.declared import Parametric, nested_modules

_EARTH_KM = 6371.0088
# So far from its centre, the map stretches some distances by 4%.
_WIDEST_KM = 3000


def as_sites(coordinates: Sites) -> Array:
    sites = as_float(as_numbers(coordinates, "coordinates"))
    return sites[:, None] if sites.ndim == 1 else sites


def site_names(coordinates: Sites | None) -> Names:
    """The index of a DataFrame, unless it only counts the rows."""
    if not is_pandas(coordinates) or list(coordinates.index) == list(range(len(coordinates))):
        return None
    return tuple(coordinates.index)


def check_site_order(model: Parametric, names: Names) -> None:
    """Refuse a table in which one of the sites that the model knows by name is in another column."""
    known = (getattr(part, "_names", None) for _, part in nested_modules(model) if hasattr(part, "coordinates"))
    sites = next(filter(None, known), ())
    # Columns that are only numbered name no site.
    if names is None or names == tuple(range(len(names))):
        return
    for j in (j for j, (name, site) in enumerate(zip(names, sites, strict=False)) if name != site and name in sites):
        raise ValueError(
            f"row {j} of coordinates is the site {sites[j]!r}, but that column of the data is {names[j]!r}; "
            "use coordinates.loc[data.columns]"
        )


def _axis(heading: Hashable) -> str:
    """Which of "lat" and "lon" a heading such as "LatDD" or "dec_long_va" names, if either."""
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", str(heading)).lower()
    found = re.search("(?<![a-z])(lat|lon|lng)", words)
    return found[1].replace("lng", "lon") if found else ""


def placed(coordinates: Sites, geographic: bool, origin: Numbers | None) -> tuple[Array, Array | None]:
    """Checked sites and, if they are longitudes and latitudes, the centre of their map."""
    geographic, sites = geographic or origin is not None, as_sites(coordinates)
    headings = [_axis(name) for name in getattr(coordinates, "columns", ())]
    if not geographic:
        if sorted(headings) == ["lat", "lon"]:
            warn("coordinates has longitudes and latitudes, which are taken for a plane; give geographic=True")
        check_sites(sites, None, site_names(coordinates))
        return sites, None
    if sites.shape[1:] != (2,):
        raise ValueError(f"geographic coordinates are a longitude and a latitude for each site; got {sites.shape}")
    degrees = on_host(sites)[:, :: -1 if headings[:1] == ["lat"] or headings[1:] == ["lon"] else 1]
    centre = as_float(_centre(degrees) if origin is None else origin)
    check_sites(degrees, centre, site_names(coordinates))
    return as_float(degrees), centre


def _centre(degrees: AnyArray) -> AnyArray:
    """The mean of the directions from the Earth's middle, which the date line does not disturb."""
    xp = backend(degrees)
    lon, lat = xp.radians(degrees.T)
    x, y, z = xp.stack([xp.cos(lat) * xp.cos(lon), xp.cos(lat) * xp.sin(lon), xp.sin(lat)]).mean(axis=1)
    return xp.degrees(xp.stack([xp.arctan2(y, x), xp.arctan2(z, xp.hypot(x, y))]))


def in_plane(sites: AnyArray, origin: AnyArray | None) -> AnyArray:
    """Degrees as km east and north of the ``origin``, on the azimuthal equidistant map. Without one, as they are."""
    sites, origin = on_host((sites, origin))
    if origin is None:
        return sites
    xp = backend(sites, origin)
    turn, lat, home = xp.radians(sites[:, 0] - origin[0]), xp.radians(sites[:, 1]), xp.radians(origin[1])
    sag = 2 * xp.cos(lat) * xp.sin(turn / 2) ** 2
    flat = xp.stack([xp.cos(lat) * xp.sin(turn), xp.sin(lat - home) + xp.sin(home) * sag], axis=1)
    sine = xp.sqrt(xp.maximum((flat**2).sum(axis=1), 1e-24))
    return flat * (_EARTH_KM * xp.arctan2(sine, xp.cos(lat - home) - xp.cos(home) * sag) / sine)[:, None]


def stretched(offsets: Float[Array, "*batch p"], anisotropy: Array | None, angle: Array | None) -> Array:
    """Offsets along the direction ``angle``, and ``anisotropy`` times those across it."""
    if angle is None or anisotropy is None:
        return offsets
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return offsets @ jnp.array([[cos, -sin * anisotropy], [sin, cos * anisotropy]])


def check_ellipse(sites: Array, anisotropy: Array | None, angle: Array | None) -> None:
    if (anisotropy is None) != (angle is None) or (angle is not None and sites.shape[1] != 2):
        raise ValueError("anisotropy and angle go together, and need coordinates in the plane, (d, 2)")


def check_sites(sites: AnyArray, origin: AnyArray | None = None, names: Sequence[Hashable] | None = None) -> None:
    if sites.ndim != 2 or (is_concrete(sites) and not np.isfinite(sites).all()):
        raise ValueError(f"coordinates must be finite, with a row for each column of the data; got {sites.shape}")
    if origin is not None and origin.shape != (2,):
        raise ValueError(f"origin must be one longitude and latitude; got shape {origin.shape}")
    if not is_concrete(sites, origin):
        return
    places, labels = np.asarray(sites, float), range(len(sites)) if names is None else names
    if origin is not None:
        for j in np.flatnonzero((np.abs(places) > [360, 90]).any(axis=1))[:1]:
            raise ValueError(
                f"site {labels[j]!r} is at {places[j]}, which is no longitude and latitude in degrees; put the "
                "longitude first, or leave out geographic=True"
            )
        places = np.round(in_plane(places, np.asarray(origin, float)), 6)
        if (reach := np.hypot(*places.T)).max() > _WIDEST_KM:
            raise ValueError(
                f"site {labels[reach.argmax()]!r} is {reach.max():,.0f} km from the middle of the sites, and a flat "
                f"map holds only to {_WIDEST_KM:,} km; check its coordinates, or fit smaller regions"
            )
    _, firsts, kinds = np.unique(places + 0.0, axis=0, return_index=True, return_inverse=True)
    for j in np.flatnonzero((twins := firsts[kinds.ravel()]) != np.arange(len(places)))[:1]:
        raise ValueError(
            f"coordinates puts the columns {labels[twins[j]]!r} and {labels[j]!r} at one place; leave one out"
        )


def check_field(sites: Array, smoothness: Array, origin: Array | None = None) -> None:
    """For dependence that falls with a power of the distance."""
    check_sites(sites, origin)
    if is_concrete(smoothness) and float(smoothness) > 2:
        raise ValueError(f"smoothness must be above 0 and at most 2; got {smoothness:g}")


def site_conditions(sites: AnyArray) -> list[AnyArray]:
    return [backend(sites).isfinite(sites), (sites[:, None] == sites).all(axis=2).sum() == len(sites)]


def field_conditions(sites: AnyArray, smoothness: AnyArray) -> list[AnyArray]:
    return [smoothness <= 2 * (1 + LEEWAY), *site_conditions(sites)]
