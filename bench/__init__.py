"""Timings. ``python -m bench`` runs the workloads beside their peers, and ``python -m bench.NAME`` the others."""

import os

import jax

# A first call is timed with nothing kept.
os.environ["JAXTREMES_CACHE"] = "off"
jax.config.update("jax_enable_x64", True)
