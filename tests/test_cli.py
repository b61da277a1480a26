"""The command, as a user runs it."""

import json
import re
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxtremes as jx
from jaxtremes.cli import app
from tests.support import ROOT, data_path

NAMES = ["<b>x</b>", "[red]$y$"]


@pytest.fixture(autouse=True)
def no_cache_in_the_home_folder(monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture(scope="module")
def losses(tmp_path_factory):
    table = pd.DataFrame(-np.log(jx.Logistic(0.5, 2).sample(jax.random.key(0), 3000)), columns=NAMES)
    table.iloc[:7, 0] = np.nan
    table.to_csv(path := tmp_path_factory.mktemp("data") / "losses.csv", index=False)
    return path


def test_analyze_lower_tails(losses, tmp_path):
    arguments = "analyze", losses, "--lower", "--event", "*<-6", "--models", "Logistic"
    report = json.loads(run(*arguments, "--json", "--out", tmp_path).stdout)
    assert (report["rows"], report["columns"], report["missing"]) == (3000, NAMES, 7)
    assert report["margins"][NAMES[0]]["threshold"] == pytest.approx(pd.read_csv(losses).iloc[:, 0].quantile(0.05))
    assert report["event"]["observed"] == (pd.read_csv(losses) < -6).all(axis=1).sum()
    assert (
        report["probability"]["lower"] < jx.Logistic(0.5, 2).survival(np.exp([6, 6])) < report["probability"]["upper"]
    )
    assert json.loads((tmp_path / "report.json").read_text()) == report

    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>" not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "P(<b>x</b> below -6 and [red]$y$ below -6)" in run(*arguments).stdout


def test_demo_finds_the_truth():
    report = json.loads(run("demo", "--json").stdout)
    assert report["probability"]["lower"] < report["truth"] < report["probability"]["upper"]
    assert report["models"][0]["name"] == report["probability_from"][0] == "HuslerReiss"
    assert not report["models"][0]["contradicted"]
    factored = report["models"][-1]
    assert (factored["name"], factored["clic"]) == ("MaxLinear", None)
    assert 0 < factored["probability"]["lower"] < factored["probability"]["upper"] < 1


def test_a_family_that_misses_the_joint_counts_is_called_out():
    report = json.loads(
        run("analyze", data_path("danube.csv"), "--quantile", 0.9, "--models", "OneFactorGamma", "--json").stdout
    )
    assert report["columns"] == [f"X{i}" for i in range(1, 32)]
    assert report["models"][0]["contradicted"]
    assert "The data contradict OneFactorGamma" in report["warnings"][0]
    assert report["probability"]["upper"] > 100 * report["models"][0]["probability"]["upper"]


def test_inspect(losses):
    assert json.loads(run("inspect", losses, "--json").stdout)["summary"][NAMES[0]]["missing"] == 7
    assert "3,000 rows, 2 columns" in run("inspect", losses).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--event", "z>3"], "the event names the unknown column 'z'"),
        (["--event", "*=3"], "cannot read the event"),
        (["--event", "*<3"], "needs --lower"),
        (["--columns", "q"], "has no column 'q'"),
        (["--columns", NAMES[0]], "at least 2 columns"),
        (["--quantile", "0.9995"], "too few values above"),
        (["--quantile", "95"], "quantile must be a probability"),
        (["--at-least", "3"], "--at-least must be from 1 to 2"),
        (["--models", "Gauss"], "--models must be one of"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(losses, options, message):
    result = run("analyze", losses, *options)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_a_missing_file():
    assert run("inspect", "absent.csv").stderr == "jaxtremes: absent.csv: No such file or directory\n"


def test_the_command_starts_without_jax_and_import_changes_no_setting():
    code = (
        "import sys, jaxtremes, jaxtremes.cli; assert 'jax' not in sys.modules; "
        "import jax; before = dict(jax.config.values); [getattr(jaxtremes, name) for name in jaxtremes.__all__]; "
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
