"""xls and ODS workbooks, whole and damaged."""

import io
import random
import re
import struct
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from jaxtremes.io.cells import calamine
from jaxtremes.io.tables import read

pytest.importorskip("python_calamine")
capped = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

XLS = (Path(__file__).parent / "agencies/flow.xls").read_bytes()
FLOW = dict(zip(pd.date_range("2000-12-10", periods=3), [0.5, 1.5, 2.5], strict=True))
TEXT = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
ROWS = [TEXT.format("date") + TEXT.format("flow")] + [
    f'<table:table-cell office:value-type="date" office:date-value="{day:%F}"/>'
    f'<table:table-cell office:value-type="float" office:value="{value}"/>'
    for day, value in FLOW.items()
]
TABLE = "".join(f"<table:table-row>{row}</table:table-row>" for row in ROWS)
CONTENT = f'<office:body><table:table table:name="Data">{TABLE}</table:table></office:body>'.encode()


def ods(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", bytes(content))
    return packed.getvalue()


def put(data, at, *numbers, form="<I"):
    return data[:at] + struct.pack(form, *numbers) + data[at + struct.calcsize(form) :]


@pytest.fixture
def reading(tmp_path):
    def read_bytes(content, **options):
        (path := tmp_path / "book").write_bytes(content)
        return read(path, **options)

    return read_bytes


@pytest.mark.parametrize("content", [XLS, ods(CONTENT)], ids=["xls", "ODS"])
def test_a_whole_workbook(reading, content):
    assert reading(content, max_megabytes=float("inf")).table["flow"].to_dict() == FLOW


DIRECTORY, TABLE_SECTOR = (struct.unpack_from("<I", XLS, at)[0] for at in (48, 76))
LAST_CELL = list(re.finditer(rb"(\x7e\x02\x0a|\x03\x02\x0e|\xbd\x00\x12)\x00", XLS))[-1].end()
BROKEN = {
    "cut short": XLS[:600],
    "sectors in a ring": put(XLS, 512 * (TABLE_SECTOR + 1) + 4 * DIRECTORY, DIRECTORY),
    "a cell far away": put(XLS, LAST_CELL, 65535, 65535, form="<HH"),
    "no closing tags": ods(CONTENT[: CONTENT.rindex(b"</table:table-row>")] + b"</table:table-row>"),
    "repeated cells": ods(
        CONTENT.replace(b"<table:table-row>", b'<table:table-row table:number-rows-repeated="200000">').replace(
            b'"float"', b'"float" table:number-columns-repeated="100"'
        )
    ),
}


@capped
@pytest.mark.parametrize("content", BROKEN.values(), ids=BROKEN)
def test_a_broken_or_vast_workbook_is_refused_quietly(reading, content, monkeypatch, capfd):
    monkeypatch.setattr(calamine, "_BASE_SECONDS", 1)
    with pytest.raises(ValueError, match=r"^book (cannot be read as|expands to)"):
        reading(content, max_megabytes=1)
    assert capfd.readouterr().err == ""


def damaged(rng):
    is_xls = rng.random() < 0.5
    data = bytearray(XLS if is_xls else CONTENT)
    used = [at for at, byte in enumerate(data) if byte not in (0, 255)]
    for at in rng.sample(used, rng.choice([1, 1, 4])):
        piece = rng.choice([b"\0", b"\x01", b"\xff", b"\xff\xff\xff\x7f", b"9", b"<", b'"', rng.randbytes(2)])
        data[at : at + len(piece)] = piece
    return bytes(data) if is_xls else ods(data)


@capped
def test_damage_gives_a_table_or_a_value_error(reading, monkeypatch):
    monkeypatch.setattr(calamine, "_BASE_SECONDS", 0)
    rng, outcomes = random.Random(0), set()
    for _ in range(30):
        try:
            outcomes.add(type(reading(damaged(rng), max_megabytes=1).table))
        except ValueError:
            outcomes.add(ValueError)
    assert outcomes == {pd.DataFrame, ValueError}
