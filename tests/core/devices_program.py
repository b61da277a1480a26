"""Run by test_devices.py with two CPU devices: the same calls with and without a mesh, and on a chosen device."""

from functools import partial

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxtremes as jx
from jaxtremes.core.arrays import usable_devices
from jaxtremes.core.runtime.threads import on_all_cores

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
X = 1 + np.random.default_rng(1).pareto(1.0, (200, 2))
MAXIMA = np.random.default_rng(0).gumbel(size=(4, 40))


def posterior(x):
    return jx.posterior(jax.random.key(2), jx.GEV, x, chains=2, warmup=50, draws=50)


def model(place):
    family = jx.HuslerReiss(jnp.array([[0.0, 1.0], [1.0, 0.0]]))
    return family.log_prob(place(X)) + place(X)[:, 0], family.chi()


CALLS = {
    "fit": lambda place: jx.fit(jx.GEV, place(MAXIMA[0])).return_level(jnp.array(100.0)),
    "batch": lambda place: jx.fit_batch(jx.GEV, place(MAXIMA)).model,
    "posterior": lambda place: posterior(place(MAXIMA[0])).return_level(100),
    "bootstrap": lambda place: jx.bootstrap(jax.random.key(1), jx.GEV, place(MAXIMA[0]), replicates=8).return_level(
        100
    ),
    "model": model,
    "summaries": lambda place: (jx.tpdm(place(X)), jx.chi(place(X), 0.9)),
    "traced summary": lambda place: jax.jit(jx.tpdm)(place(X)),
}


def values(result):
    return jax.device_get(jax.tree.leaves(eqx.filter(result, eqx.is_array)))


def level(x):
    return jx.fit(jx.GEV(0.0, 1.0, 0.0), x).return_level(100).value


expected = {name: values(call(jnp.asarray)) for name, call in CALLS.items()}
mesh = jax.make_mesh((2,), ("rows",), (AxisType.Explicit,))
with jax.set_mesh(mesh):
    for spec in (PartitionSpec(), PartitionSpec("rows")):
        place = partial(jax.device_put, device=NamedSharding(mesh, spec))
        for name, call in CALLS.items():
            chex.assert_trees_all_close(values(call(place)), expected[name], rtol=1e-6)
        # Types that clash raise while tracing, so these need not be compiled.
        assert jax.eval_shape(jax.grad(level), place(MAXIMA[0])).shape == (40,)
        batch = jax.jit(lambda x: jx.fit_batch(jx.GEV, x, mesh=mesh).model.shape)
        assert batch.lower(place(MAXIMA)).out_info.shape == (4,)
    assert jx.analyze(MAXIMA[0], per_year=1).ask(3.0).probability.value > 0
    assert jax.sharding.get_mesh() == mesh

second = jax.devices()[1]
with jax.default_device(second):
    assert on_all_cores(lambda size: jnp.zeros(size).device, [1, 1, 1]) == [second] * 3
    assert usable_devices() == [second]
    assert jx.GEV(0.0, 1.0, 0.1).quantile(0.5).device == second
