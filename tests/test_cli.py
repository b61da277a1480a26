"""The command, as a user runs it."""

import csv
import html
import json
import os
import re
import shutil
import subprocess
import sys
from inspect import signature

import jax
import numpy as np
import pandas as pd
import pytest
import typer
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import jaxtremes as jx
from jaxtremes.cli import app
from tests.support import ROOT, data_path

NAMES = ["<b>x</b>", "=1+1 [red]$y$"]
# Whether the figures drew, nothing was fetched, the page fits its window, and the names stayed text.
PROBE = """<script>onload = () => { document.title = JSON.stringify({
  drawn: [...document.images].map(image => image.naturalWidth > 0),
  fetched: performance.getEntriesByType("resource").length,
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  bold: document.querySelectorAll("b").length,
  answer: document.querySelector(".answer").innerText,
  data: document.querySelector("section").innerText,
  trustEnds: document.querySelector(".trust").getBoundingClientRect().bottom,
  headings: [...document.querySelectorAll("h2")].map(heading => heading.innerText),
}) }</script>"""


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def analyze(*arguments):
    return json.loads(run("analyze", *arguments, "--json").stdout)


def ends(estimate):
    return [estimate[name] for name in ("value", "lower", "upper")]


def reproduced(folder):
    """The numbers of each line that the page's own Python prints."""
    printed, code = [], re.search(r"<pre><code>(.*)</code></pre>", (folder / "report.html").read_text("utf-8"), re.S)[1]
    exec(html.unescape(code), {"print": lambda label, *numbers: printed.append(numbers)})
    return printed


def in_browser(folder, width):
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on PATH")
    # The page forbids scripts, so a copy without that rule is probed.
    page = re.sub(r"<meta http-equiv.*", PROBE, (folder / "report.html").read_text("utf-8"))
    (probed := folder / "probed.html").write_text(page, "utf-8")
    flags = ["--headless", "--no-first-run", f"--user-data-dir={folder / 'browser'}", f"--window-size={width},900"]
    flags += [f"--disable-{part}" for part in ("gpu", "quic", "background-networking", "component-update", "sync")]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND"] + ["--no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    shown = subprocess.run(
        [chromium, *flags, "--dump-dom", probed.as_uri()], capture_output=True, check=True, timeout=120
    )
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", shown.stdout.decode())[1]))
    assert seen["drawn"]
    assert all(seen["drawn"])
    assert (seen["fetched"], seen["overflow"], seen["bold"]) == (0, 0, 0)
    return seen


@pytest.fixture(scope="module")
def losses(tmp_path_factory):
    """A thousand independent pairs, each of which lasts three days."""
    values = -np.log(np.asarray(jx.Logistic(0.5, 2).sample(jax.random.key(0), 1000))).repeat(3, axis=0)
    table = pd.DataFrame(values, pd.date_range("2001-01-01", periods=3000, name="date"), NAMES)
    table.iloc[:7, 0] = np.nan
    table.to_csv(path := tmp_path_factory.mktemp("data") / "losses.csv", sep=";", decimal=",", na_rep="gone")
    return path, "--missing", "gone"


@pytest.fixture(scope="module")
def joint(losses, tmp_path_factory):
    arguments, folder = (*losses, "--lower", "--event", "*<-4", "--models", "Logistic"), tmp_path_factory.mktemp("out")
    return arguments, analyze(*arguments, "--out", folder), folder


def test_analyze_lower_tails(joint):
    arguments, report, folder = joint
    table = pd.read_csv(arguments[0], sep=";", decimal=",", na_values="gone", index_col=0)
    assert (report["rows"], report["columns"], report["missing"]) == (3000, NAMES, 7)
    assert_allclose(report["margins"][NAMES[0]]["threshold"], table.iloc[:, 0].quantile(0.05))
    assert report["event"]["observed"] == (table < -4).all(axis=1).sum()
    assert (
        report["probability"]["lower"] < jx.Logistic(0.5, 2).survival(np.exp([4, 4])) < report["probability"]["upper"]
    )
    assert json.loads((folder / "report.json").read_text("utf-8")) == report
    last = " ".join(run("analyze", *arguments).stdout.split("\n\n")[-1].split())
    assert last.startswith(f"Expect {NAMES[0]} below -4 and {NAMES[1]} below -4")
    assert re.search(r" a year\. 95% interval: [\d.]+ to [\d.]+ times a year\. [^;]*\.$", last)


def test_runs_widen_the_interval_and_lengthen_the_period(joint):
    arguments, report, _ = joint
    plain = analyze(*arguments, "--block", 1)
    widths = [np.log(found["probability"]["upper"] / found["probability"]["lower"]) for found in (report, plain)]
    assert_allclose(widths[0] / widths[1], np.sqrt(3), rtol=0.2)
    assert_allclose(plain["return_period"]["value"], 1 / (365.25 * plain["probability"]["value"]))
    assert_allclose(report["return_period"]["value"] / plain["return_period"]["value"], 3, rtol=0.15)


def test_the_page_s_python_gives_its_numbers(joint):
    _, report, folder = joint
    probability, period = reproduced(folder)
    assert [*probability, *period] == [*ends(report["probability"]), *ends(report["return_period"])]


def test_python_gives_the_command_s_json(joint):
    assert jx.analyze(joint[0][0], -4, lower=True, models=[jx.Logistic], missing="gone").to_dict() == joint[1]
    path = data_path("portpirie.csv")
    assert jx.analyze(path).to_dict() == analyze(path)
    path = data_path("wavesurge.csv")
    assert jx.analyze(path, models="Logistic").to_dict() == analyze(path, "--models", "Logistic")


def test_python_has_every_option_of_the_command():
    flags = {option.name for option in typer.main.get_command(app).commands["analyze"].params}
    assert flags - {"file", "out", "as_json"} == set(signature(jx.analyze).parameters) - {"data", "progress"}


def test_names_stay_text_in_every_table(joint):
    tables = {path.stem: list(csv.reader(path.read_text("utf-8").splitlines())) for path in joint[2].glob("*.csv")}
    assert set(tables) == {"margins", "tpdm", "models", "checks", "return_curves"}
    assert tables["tpdm"][0] == ["column", NAMES[0], f"'{NAMES[1]}"]
    assert not [cell for rows in tables.values() for row in rows for cell in row if cell.startswith("=")]
    assert float(tables["margins"][2][1]) == joint[1]["margins"][NAMES[1]]["threshold"] < 0


def test_the_page_in_a_browser(joint):
    seen = in_browser(joint[2], 1000)
    assert seen["answer"].startswith(f"Expect {NAMES[0]} below -4 and {NAMES[1]} below -4 on the same day about")
    assert NAMES[0] in seen["data"]
    assert "days together (--block)." in seen["data"]
    assert seen["trustEnds"] < 700
    parts = ["The data as read", "Return curves", "Margins", "Dependence", "Model comparison", "Checks"]
    assert seen["headings"][:-1] == parts


def test_one_daily_series_gets_return_levels_from_the_time_observed(tmp_path):
    """Storms last two days, and ten of fifty years are missing."""
    days = pd.date_range("1951-01-01", periods=18_262, name="date")
    cold = pd.Series(-np.random.default_rng(0).exponential(size=9131).repeat(2), days, name="cold")
    cold.drop(days[(days.year > 1960) & (days.year <= 1970)]).to_csv(path := tmp_path / "cold.csv")
    report = analyze(path, "--lower", "--event", "cold<-8", "--out", tmp_path)
    assert_allclose(report["time"]["years"], 40, atol=0.01)
    level, period = report["return_level"], report["return_period"]
    assert level["lower"] < -np.log(100 * 365.25 / 2) < level["upper"]
    assert period["lower"] < 2 * np.exp(8) / 365.25 < period["upper"]
    assert_allclose(report["probability"]["value"] * 365.25 * period["value"], 2)
    assert_allclose(np.hstack(reproduced(tmp_path)), [*ends(level), *ends(period)])
    scan = pd.read_csv(tmp_path / "thresholds.csv", index_col=0)
    assert_allclose(scan["level"][report["margins"]["cold"]["threshold"]], level["value"], rtol=1e-6)

    common = analyze(path, "--lower", "--event", "cold<-3")
    assert_allclose(common["return_period"]["value"], report["time"]["years"] / common["event"]["separate"])


def test_the_report_is_written_though_nobody_reads_the_output(tmp_path, monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr("jaxtremes.report.terminal.show", closed)
    pd.Series(np.random.default_rng(0).gumbel(size=65), name="flow").to_csv(path := tmp_path / "x.csv", index=False)
    assert run("analyze", path, "--per-year", 1, "--out", tmp_path).exit_code
    assert "flow" in (tmp_path / "report.html").read_text("utf-8")


def test_long_droughts_are_fitted_by_each_year_s_lowest_flow(tmp_path):
    """Their tail is so short that only L-moments give an interval."""
    law = stats.genextreme(0.7, -50, 5)
    days = pd.date_range("1951-01-01", "2015-12-31", name="date")
    lowest = -law.ppf(np.arange(0.5, 65) / 65)[np.random.default_rng(0).permutation(65)]
    flow = lowest[days.year - 1951] + np.abs(days.day_of_year - 200) / 20
    pd.Series(flow, days, name="flow").to_csv(path := tmp_path / "flow.csv")
    report = analyze(path, "--lower", "--out", tmp_path)
    level = report["return_level"]
    assert (report["models"][0]["name"], report["margins"]["flow"]["exceedances"]) == ("GEV", 65)
    assert level["lower"] < -law.isf(0.01) < level["upper"]
    assert_allclose(report["return_period"]["value"], 100)
    assert_allclose(reproduced(tmp_path)[0], ends(level))


def test_annual_maxima_get_a_gev(tmp_path):
    """The estimates are those of Coles (2001, §3.4.1)."""
    report = analyze(data_path("portpirie.csv"), "--event", "SeaLevel>4.5", "--out", tmp_path)
    fitted = report["margins"]["SeaLevel"]
    assert_allclose([fitted[name] for name in ("loc", "scale", "shape")], [3.87, 0.198, -0.050], atol=0.005)
    assert_allclose(ends(report["return_level"]), [4.69, 4.50, 5.27], atol=0.015)
    law = stats.genextreme(-fitted["shape"], fitted["loc"], fitted["scale"])
    assert_allclose([report["probability"]["value"], 1 / report["return_period"]["value"]], law.sf(4.5))
    assert_allclose(reproduced(tmp_path)[0], ends(report["return_level"]))
    verdicts = [analyze(data_path("portpirie.csv"), "--period", period)["trust"] for period in (100, 500, 10_000)]
    assert verdicts == ["good", "fair", "low"]


def test_demo_finds_the_truth():
    report = json.loads(run("demo", "--json").stdout)
    assert report["probability"]["lower"] < report["truth"] < report["probability"]["upper"]
    assert report["probability"]["upper"] < 10 * report["probability"]["lower"]
    assert_allclose(sum(member["weight"] for member in [*report["models"], report["no_family"]]), 1)


def test_a_wide_table_whose_family_misses_the_joint_counts(tmp_path):
    report = analyze(data_path("danube.csv"), "--models", "OneFactorGamma", "--out", tmp_path)
    assert report["columns"] == [f"X{i}" for i in range(1, 32)]
    assert (report["quantile"], report["time"]["years"], report["trust"]) == (0.9, pytest.approx(51), "low")
    assert report["models"][0]["contradicted"]
    assert "The data contradict OneFactorGamma" in report["warnings"][0]
    assert report["no_family"]["weight"] > 0.9
    assert report["probability"]["value"] > 100 * report["models"][0]["expected"][-1] / report["checks"]["rows"]
    assert "all 31 columns" in in_browser(tmp_path, 500)["answer"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--event", "z>3"], "the event names the unknown column 'z'"),
        (["--event", "*=3"], "cannot read the event"),
        (["--event", "*>3", "--lower"], "with --lower, write the event"),
        (["--columns", "q"], "has no column 'q'"),
        (["--columns", NAMES[0], "--models", "Logistic"], "--models does not apply to one series"),
        (["--columns", NAMES[0], "--period", "0.001"], "--period must be more than"),
        (["--period", "0.001"], "period must be finite, and longer than one day"),
        (["--per-year", "0"], "--per-year must be positive"),
        (["--run", "0"], "--run must be a whole number"),
        (["--block", "3000"], "use smaller blocks"),
        (["--quantile", "0.9995"], "too few values above"),
        (["--quantile", "95"], "quantile must be a probability"),
        (["--at-least", "3"], "--at-least must be from 1 to 2"),
        (["--models", "Gauss"], "--models must be one of"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(losses, options, message):
    result = run("analyze", *losses, *options)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert "(--" not in result.stderr


def test_a_missing_file():
    assert run("inspect", "absent.csv").stderr == "jaxtremes: absent.csv: No such file or directory\n"


def test_the_command_starts_without_jax_and_import_changes_no_setting():
    code = (
        "import sys, jaxtremes, jaxtremes.cli; assert 'jax' not in sys.modules; "
        "import jax; before = dict(jax.config.values); [getattr(jaxtremes, name) for name in jaxtremes.__all__]; "
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
