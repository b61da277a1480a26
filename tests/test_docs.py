"""The README's code runs, and the notebook's."""

import json
import re

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx
from tests.support import ROOT


def test_the_readme_gets_an_answer(tmp_path, monkeypatch):
    truth = jx.HuslerReiss([[0, 1], [1, 0]])
    rain = pd.DataFrame(5 * np.log1p(truth.sample(jax.random.key(0), 3000)), columns=["north", "south"])
    rain.to_csv(tmp_path / "rain.csv", index=False)
    monkeypatch.chdir(tmp_path)
    printed = []
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], {"print": printed.append})
    (answer,) = printed
    assert answer.lower < truth.survival(np.expm1([6, 5])) < answer.upper


def test_the_quick_start_notebook_finds_its_truth():
    cells, names = json.loads((ROOT / "notebooks/quick_start.ipynb").read_text())["cells"], {}
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), names)
    assert names["answer"].lower < names["exact"] < names["answer"].upper


def test_links_lead_to_pages():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([\w/]+\.md)#?([\w-]*)", page.read_text()):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert not anchor or anchor in anchors, f"{page.name} links to {target}#{anchor}"
