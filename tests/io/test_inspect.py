"""The reader's options on the command line."""

import json
import subprocess
import sys
from inspect import signature

import pytest
from typer.testing import CliRunner

import jaxtremes as jx
from jaxtremes.cli import app, reading
from tests.support import ROOT


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "flow.txt").write_text(
        "Flow\nday;a;b\n01/02/2024;1,234;T\n02/02/2024;-999;-1\n03/02/2024;3;4\n"
    )
    return path


def inspect(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)])


def test_each_message_leads_to_the_next_option(path):
    options = []
    for cure in "--date-order dmy", "--decimal ,", "--missing T":
        result = inspect(path, *options)
        assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
        assert cure in result.stderr
        assert "= (" not in result.stderr
        options += cure.split()
    facts = json.loads(inspect(path, *options, "--json").stdout)
    assert (facts["rows"], facts["columns"], facts["missing"]) == (3, ["a", "b"], 2)
    assert "the dates come from 'day', and run from 2024-02-01 to 2024-02-03" in facts["decisions"]
    assert "give --keep=-999 if" in facts["warnings"][0]
    text = inspect(path, *options).stdout
    assert all(note in text for note in facts["decisions"] + facts["warnings"])

    facts = json.loads(inspect(path, *options[:-1], "T,-1", "--keep=-999", "--json").stdout)
    assert (facts["summary"]["a"]["min"], facts["summary"]["b"]["missing"], facts["warnings"]) == (-999, 2, [])


def test_lists_and_pairs_as_flags(path):
    path.write_text("Made up\n,,,Snow,Snow\nj,m,t,A,B\n2001,1,5,9,9\n2001,1,13,T,2\n2001,2,1,3,-1\n")
    options = "--header 2,3 --first-line 5 --date j,m,t --replace T=0,-1=0.5 --layout table --json"
    facts = json.loads(inspect(path, *options.split()).stdout)
    assert {name: own["min"] for name, own in facts["summary"].items()} == {"Snow A": 0, "Snow B": 0.5}
    assert "the dates come from 'j', 'm', 't', and run from 2001-01-13 to 2001-02-01" in facts["decisions"]
    for flag in "--header", "--replace":
        assert inspect(path, flag, "x").stderr.startswith(f"jaxtremes: {flag} ")


def test_a_name_that_the_terminal_cannot_show(path):
    path.write_text("Zürich\n1\n2\n", encoding="utf-8")
    assert "Z\\xfcrich" in CliRunner(charset="ascii").invoke(app, ["inspect", str(path)]).stdout
    path.write_text("NO2 μg\n1\n2\n", encoding="utf-8")
    assert "\\u03bcg" in CliRunner(charset="cp1252").invoke(app, ["inspect", str(path)]).stdout


def test_the_command_has_every_option_of_read_table():
    assert list(signature(reading._read).parameters)[1:] == list(signature(jx.read_table).parameters)[1:]


def test_a_missing_extra_is_one_plain_line(path, monkeypatch):
    path.write_bytes(b"PAR1\0")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    result = inspect(path)
    assert result.exit_code == 2
    assert 'pip install ".[files]"' in result.stderr


def test_reading_does_not_import_jax():
    code = "import sys, jaxtremes as jx; jx.read_table, jx.datasets; assert 'jax' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
