"""Timings against peers. Run one with ``python -m bench.NAME``."""

import jax

jax.config.update("jax_enable_x64", True)
