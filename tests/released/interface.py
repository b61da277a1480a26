"""The public interface as data: names, signatures, flags and the keys of the commands' JSON."""

import importlib
import inspect
import json
import pkgutil
import re
import types
from enum import Enum
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from typer.testing import CliRunner

import jaxtremes as jx
from jaxtremes.cli import app


def our_classes():
    """By bare name, since a class that is only returned may move between modules."""
    found = {}
    for module in pkgutil.walk_packages(jx.__path__, "jaxtremes."):
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, type) and value.__module__ == module.name:
                found.setdefault(value.__name__, []).append(value)
    return found


def signature(function):
    """[name, kind, default] of each parameter."""
    described = []
    for p in inspect.signature(function).parameters.values():
        default = None if p.default is p.empty else re.sub(r" at 0x\w+", "", repr(p.default))
        described.append([p.name, p.kind.name, default])
    return described


def members(cls):
    """Each public member's signature, or None for an attribute."""
    bases = [base for base in cls.__mro__ if base.__module__.startswith("jaxtremes.")]
    names = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    found = {}
    for name in sorted(name for name in names if not name.startswith("_") or name in ("__len__", "__getitem__")):
        member = inspect.getattr_static(cls, name, None)
        is_method = callable(member) or isinstance(member, classmethod | staticmethod)
        found[name] = signature(getattr(cls, name)) if is_method else None
    return found


def describe(value, constructed=True):
    if isinstance(value, type) and issubclass(value, Enum):
        return {"members": members(value), "codes": {member.name: member.value for member in value}}
    if isinstance(value, type):
        found = {"members": members(value)} | ({"order": list(value._fields)} if hasattr(value, "_fields") else {})
        return found | ({"signature": signature(value.__init__)} if constructed else {})
    return {"signature": signature(value)} if callable(value) else {}


def exports():
    found = {}
    for name in jx.__all__:
        value = getattr(jx, name)
        if isinstance(value, types.ModuleType):
            found |= {f"{name}.{part}": getattr(value, part) for part in value.__all__}
        else:
            found[name] = value
    return found


def flags():
    return {
        name: {option.opts[0]: {"required": option.required, "default": option.default} for option in command.params}
        for name, command in typer.main.get_command(app).commands.items()
    }


def key_paths(node, prefix=""):
    if isinstance(node, dict):
        return {path for key, item in node.items() for path in {prefix + key, *key_paths(item, f"{prefix}{key}.")}}
    return {path for item in node for path in key_paths(item, prefix)} if isinstance(node, list) else set()


COMMANDS = {
    "inspect": ["inspect", "pair.csv"],
    "analyze a table": ["analyze", "pair.csv", "--models", "Logistic"],
    "analyze a series": ["analyze", "pair.csv", "--columns", "a"],
    "analyze maxima": ["analyze", "maxima.csv", "--per-year", "1"],
    "grid of maxima": ["grid", "grid.nc", "--out", "gev.nc", "--model", "gev"],
    "grid of peaks": ["grid", "grid.nc", "--out", "gpd.nc", "--quantile", "0.95"],
    "demo": ["demo"],
}


def json_keys(name, folder: Path):
    import xarray as xr

    rng, days = np.random.default_rng(0), pd.date_range("2001-01-01", periods=3000, name="time")
    storms = np.maximum(rng.gumbel(size=(3000, 1)), rng.gumbel(size=(3000, 2)))
    pd.DataFrame(storms, days, ["a", "b"]).to_csv(folder / "pair.csv")
    pd.DataFrame({"a": storms[:65, 0]}).to_csv(folder / "maxima.csv", index=False)
    xr.Dataset({"rain": (("time", "site"), storms)}, {"time": days}).to_netcdf(folder / "grid.nc")
    arguments = [str(folder / word) if "." in word[-4:] and word[0].isalpha() else word for word in COMMANDS[name]]
    printed = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False)
    return sorted(key_paths(json.loads(printed.stdout)))
