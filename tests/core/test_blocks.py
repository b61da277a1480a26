"""Too few blocks are warned of, wherever ``block=`` is taken."""

import jax
import numpy as np
import pytest

import jaxtremes as jx
from jaxtremes.core.blocks import block_labels
from jaxtremes.empirical.joint import count_exceedances, pooled_chi

X = np.random.default_rng(0).exponential(size=(1000, 2)).cumsum(axis=1)
CALLS = {
    "fit": lambda block: jx.fit(jx.GPD, X[:, 0], quantile=0.9, block=block),
    "bootstrap": lambda block: jx.bootstrap(
        jax.random.key(0), jx.GPD, X[:, 0], replicates=2, quantile=0.9, block=block
    ),
    "tpdm_interval": lambda block: jx.tpdm_interval(X, block=block, replicates=2, corrected=False),
    "band of chi": lambda block: pooled_chi(X, np.array([0.9]), block),
    "counts": lambda block: count_exceedances(X, 2, 0.9, block),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(("block", "message"), [(500, "only 2 blocks,"), (999, "only 1 block,")])
def test_few_blocks_bring_a_warning(name, block, message):
    with pytest.warns(UserWarning, match=message):
        CALLS[name](block)


def test_stray_labels_make_no_blocks():
    with pytest.warns(UserWarning, match="only 1 block,"):
        block_labels(np.maximum(np.arange(1000), 950), 1000)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("block", [1, 30, 100, np.arange(1000) % 10])
def test_ten_blocks_will_do(block):
    assert block_labels(block, 1000).max() >= 9
