"""A quick run of the studies at the defaults. Those of a tool with its own file of tests are run there."""

import numpy as np
import pytest

from studies.defaults import inferences
from studies.defaults.__main__ import main, markdown


def values(rows, measure):
    found = {(world, size): value for world, size, own, value in rows if own == measure}
    assert found
    return found


def test_a_table_has_a_column_for_each_size():
    rows = [("a", "small", "covers", 0.9504), ("a", "large", "covers", 1.0), ("b", "large", "bias", -0.0001)]
    assert markdown(rows).splitlines()[::2] == ["| World | Measure | small | large |", "| a | covers | 0.95 | 1 |"]
    assert markdown(rows).endswith("| b | bias |  | 0 |")


def test_the_command_runs_the_studies_that_are_named(capsys):
    main(["hill", "--runs", "200"])
    lines = capsys.readouterr().out.splitlines()
    (pareto,) = (line.split("|")[3:5] for line in lines if line.startswith("| Pareto, α = 2 | covers"))
    assert lines[0] == "### `hill`"
    assert np.abs(np.array(pareto, float) - 0.95).max() < 0.045
    with pytest.raises(SystemExit):
        main(["hills"])
    assert "no study is named hills" in capsys.readouterr().err


def test_extremal_indices_have_little_bias():
    assert np.abs(list(values(inferences.extremal_indices(50), "bias").values())).max() < 0.07


@pytest.mark.study
def test_chi_and_pickands_have_little_bias():
    rows = list(inferences.pair_summaries(25))
    assert np.abs([*values(rows, "bias of χ").values(), *values(rows, "bias of A").values()]).max() < 0.04
    warned = values(rows, "warns of independence")
    assert warned["logistic 0.5", "n = 10,000"] < 0.1 < 0.9 < warned["independent", "n = 10,000"]


@pytest.mark.study
@pytest.mark.parametrize("study", [inferences.equal_tails, inferences.trends])
def test_likelihood_ratios_have_their_size_in_large_samples(study):
    found = values(study(100), "rejects")
    *steady, changed = list(found.values())[1::2]
    assert np.abs(np.array(steady) - 0.05).max() < 0.025
    assert changed > 0.8
