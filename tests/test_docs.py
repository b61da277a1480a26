"""The manual builds, its reference is whole, and its examples run."""

import ast
import importlib
import inspect
import json
import operator
import os
import re
import shutil
import subprocess
import sys
import types
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from docs.execute import NOTEBOOKS, cells_of
from tests.support import ROOT, assert_covers, data_path

PAGES = sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/methods/*.md")])
# Compiling these pages' examples takes minutes, so they run only under `make docs`.
SLOW_PAGES = {
    "bayes",
    "choosing",
    "conditional",
    "covariates",
    "design-values",
    "extending",
    "fitting",
    "gradients",
    "pareto",
    "space-time",
    "structure",
}


def python_of(path):
    """A page's Python blocks at their own line numbers, or a notebook's code cells, as one program."""
    if path.suffix == ".ipynb":
        return "\n".join(text for kind, text in cells_of(path) if kind == "code")
    text = path.read_text(encoding="utf-8")
    parts = re.split(r"(?<=^```python\n)(.*?)(?=^```)", text, flags=re.S | re.M)
    return "".join(part if i % 2 else "\n" * part.count("\n") for i, part in enumerate(parts))


@pytest.fixture
def run(tmp_path, monkeypatch):
    def execute(path, **names):
        # With the variable set, nothing is downloaded.
        folder = data_path("originals").parent if "datasets" in python_of(path) else tmp_path
        monkeypatch.setenv("JAXTREMES_DATA", str(folder))
        for name in re.findall(r'"(fort_collins.csv|leeds_daily.csv)"', python_of(path)):
            shutil.copy(data_path(name), name)
        exec(compile(python_of(path), path, "exec"), names)
        return names

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.switch_backend("agg")
    yield execute
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if python_of(page).strip()], ids=lambda page: page.stem)
def test_examples_run(page, run):
    if page.stem in SLOW_PAGES and not os.environ.get("JAXTREMES_ALL_PAGES"):
        pytest.skip("slow to compile; `make docs` runs it")
    run(page, __name__="__main__")


def test_the_readme_gets_an_answer(run):
    truth = jx.HuslerReiss([[0, 1], [1, 0]])
    rain = pd.DataFrame(5 * np.log1p(truth.sample(jax.random.key(0), 3000)), columns=["north", "south"])
    rain.to_csv("rain.csv", index=False)
    printed = []
    run(ROOT / "README.md", print=printed.append)
    (result,) = printed
    assert_covers(result.probability, truth.survival(np.expm1([6, 5])), len(rain))


def test_the_quick_start_notebook_finds_its_truth(run, request):
    names = run(ROOT / "notebooks/quick_start.ipynb")
    assert names["answer"].lower < names["exact"] < names["answer"].upper
    reason = "the lower end is 1e-6 for a truth of 6e-4, far below what counting would give"
    request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert_covers(names["answer"], names["exact"], len(names["rain"]))


@pytest.mark.parametrize("path", PAGES + NOTEBOOKS, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_calls_match_the_public_signatures(path):
    """This holds the slow pages and the notebooks to the interface, without running them."""
    for node in ast.walk(ast.parse(python_of(path))):
        if isinstance(node, ast.Call) and re.fullmatch(r"jx(\.\w+)+", name := ast.unparse(node.func)):
            assert name.split(".")[1] in jx.__all__
            function = operator.attrgetter(name.removeprefix("jx."))(jx)
            if isinstance(function, type):
                function = types.MethodType(function.__init__, function)
            inspect.signature(function).bind_partial(*node.args, **{word.arg: 0 for word in node.keywords if word.arg})


def test_notebooks_are_stored_without_outputs():
    for path in NOTEBOOKS:
        assert not any(cell.get("outputs") for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]), path.name


def test_the_readme_links_to_every_page_and_no_other():
    targets = set(re.findall(r"\]\((?!http)([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert [target for target in targets if not (ROOT / target).exists()] == []
    pages = [*PAGES, *ROOT.glob("notebooks/tutorials/*.ipynb")]
    assert {page.relative_to(ROOT).as_posix() for page in pages} - targets == set()


def test_the_gallery_draws_every_plot():
    assert set(re.findall(r"jx\.plot\.(\w+)\(", python_of(ROOT / "notebooks/gallery.ipynb"))) == set(jx.plot.__all__)


def test_a_notebook_is_shown_with_the_outputs_of_its_present_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    hooks, execute = map(importlib.import_module, ["hooks", "execute"])
    monkeypatch.setattr(hooks, "ROOT", tmp_path)
    monkeypatch.setattr(execute, "CACHE", tmp_path)
    monkeypatch.setattr(hooks.File, "generated", lambda config, name, content=None, **_: (name, content))
    path = tmp_path / "river.ipynb"

    def files(prose, code):
        cells = [{"cell_type": "markdown", "source": prose}, {"cell_type": "code", "source": code}]
        path.write_text(json.dumps({"cells": cells}))
        return dict(hooks._notebook_files(path, None))

    assert "without running" in files("# River", "1")["river.md"]
    outputs = [{"text": "/tmp/kernel/1.py:1: UserWarning: <b>\n  fit()\n"}, {"data": {"image/png": "cG5n"}}]
    execute._entry(path).write_text(json.dumps({"outputs": [outputs]}))
    shown = files("# Other prose", "1")
    assert '<pre class="output">UserWarning: &lt;b&gt;</pre>' in shown["river.md"]
    assert ("(river-1.png)" in shown["river.md"], shown["river-1.png"]) == (True, b"png")
    assert "without running" in files("# River", "2")["river.md"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each page's HTML. The strict build fails on a broken link or anchor, and on a page that the menu leaves out."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, errors="replace")
    assert built.returncode == 0, built.stderr
    return {path.relative_to(folder): path.read_text(encoding="utf-8") for path in folder.rglob("*.html")}


def is_ours(value):
    return isinstance(value, type) and value.__module__.startswith("jaxtremes.")


def public_objects():
    """Each public object with its path, and each class that a public function returns with its name."""
    for name in jx.__all__:
        value = getattr(jx, name)
        inner = value.__all__ if isinstance(value, types.ModuleType) else []
        for path, found in [(name, value), *((f"{name}.{part}", getattr(value, part)) for part in inner)]:
            yield f"jaxtremes.{path}", found
            if inspect.isfunction(found) and is_ours(result := found.__annotations__.get("return")):
                yield result.__name__, result


def test_the_site_is_whole(site):
    """One test, so that parallel workers build the site once."""
    anchors = {anchor for html in site.values() for anchor in re.findall(r' id="(jaxtremes\.[\w.]+)"', html)}
    # A method is shown under its class or under a base, by either's public or own path.
    shown = {tuple(anchor.split(".")[-2:]) for anchor in anchors}
    missing = set()
    for path, value in public_objects():
        if not any(f".{anchor}".endswith(f".{path}") for anchor in anchors):
            missing.add(path)
        bases = [base for base in getattr(value, "__mro__", ()) if is_ours(base)]
        fields = {"dim", *(name for base in bases for name in inspect.get_annotations(base))}
        members = {name for base in bases for name in vars(base) if not name.startswith("_")} - fields
        missing |= {f"{path}.{name}" for name in members if not any((base.__name__, name) in shown for base in bases)}
    assert not missing, f"docs/reference lacks these, or they lack a docstring: {sorted(missing)}"

    assert "<math" in site[Path("models.html")]
    for path, html in site.items():
        assert not re.search(r'class="arithmatex"|\$\$|<mi>\\', html), f"a formula of {path} is not rendered"
        assert not re.search(r'<(script|link|img)\b[^>]*(src|href)="(https?:)?//', html), f"{path} needs a network"
