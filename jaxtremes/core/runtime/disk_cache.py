"""A folder of entries that processes share. Whatever goes wrong with it costs time, and nothing else."""

import hashlib
import os
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path

_OFF = ("", "0", "off", "false", "no", "none")
_MOST_MEGABYTES = 500.0
_ENTRY, _PARTIAL = ".program", ".partial"
_ABANDONED_SECONDS = 3600


def _folder() -> Path | None:
    """It holds machine code, so nobody else may be able to write to it."""
    given = os.environ.get("JAXTREMES_CACHE")
    if given is not None and given.strip().lower() in _OFF:
        return None
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
        folder = Path(given or Path(home, "jaxtremes")).expanduser() / "programs"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        return folder if _is_private(folder.stat()) else None
    except (OSError, RuntimeError):  # the second is for a user with no home
        return None


def _is_private(facts: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (
        facts.st_uid == os.getuid() and not facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def is_on() -> bool:
    return _folder() is not None


def read(name: str) -> bytes | None:
    """None unless the entry is there and whole."""
    if (folder := _folder()) is None:
        return None
    try:
        with (path := folder / f"{name}{_ENTRY}").open("rb") as file:
            private, seal, content = _is_private(os.fstat(file.fileno())), file.read(32), file.read()
    except OSError:
        return None
    with suppress(OSError):
        path.touch()  # the entries that were used longest ago go first
    return content if private and seal == _seal(name, content) else None


def write(name: str, content: bytes) -> None:
    if (folder := _folder()) is None:
        return
    with suppress(OSError):
        handle, partial = tempfile.mkstemp(_PARTIAL, dir=folder)
        try:
            with open(handle, "wb") as file:
                file.write(_seal(name, content) + content)
            os.replace(partial, folder / f"{name}{_ENTRY}")
        finally:
            Path(partial).unlink(missing_ok=True)
        _trim(folder)


def _most_bytes() -> float:
    try:
        return 2**20 * float(os.environ.get("JAXTREMES_CACHE_MEGABYTES", _MOST_MEGABYTES))
    except ValueError:
        return 2**20 * _MOST_MEGABYTES


def _trim(folder: Path) -> None:
    """Every write looks at every entry, so this avoids ``Path``, which would take several times as long."""
    entries = []
    for file in list(os.scandir(folder)):
        try:
            facts = file.stat()
            if file.name.endswith(_ENTRY):
                entries.append((facts.st_mtime, facts.st_size, file.name))
            elif file.name.endswith(_PARTIAL) and facts.st_mtime < time.time() - _ABANDONED_SECONDS:
                os.unlink(file)
        except OSError:  # another process may have removed it
            continue
    room = _most_bytes()
    for _, size, name in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            (folder / name).unlink(missing_ok=True)
