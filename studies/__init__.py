"""Statistical studies too long for the tests. Run one with ``python -m studies.NAME``."""

import jax

jax.config.update("jax_enable_x64", True)
