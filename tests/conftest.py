import atexit
import gc
import itertools
import os
import shutil
import tempfile
from importlib.metadata import version

from packaging.version import Version

# The workers and their subprocesses share what they compile, and keep out of the home folder.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxtremes-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ.setdefault("JAXTREMES_CACHE", os.environ["JAX_COMPILATION_CACHE_DIR"])
os.environ.setdefault("JAXTREMES_CACHE_MEGABYTES", "4000")
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# Compiling is most of the suite's time. These settings shorten it.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
    + " --xla_cpu_use_fusion_emitters=false" * (Version(version("jaxlib")) < Version("0.11")),
)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each worker has one core
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

import jax
import pytest
from hypothesis import settings

from jaxtremes.core.runtime import compiling, executables

gc.set_threshold(200_000, 30, 100)  # tracing makes millions of objects that stay
jax.config.update("jax_enable_x64", True)
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

_MODULES_RUN = itertools.count(1)
# Tests that take far longer to compile than to run, and so skip LLVM's optimiser; by the start of their names.
_BRIEF = (
    "tests/empirical/test_summaries.py",
    "tests/graphs/test_learning.py",
    "tests/graphs/test_model.py",
    "tests/inference/test_by_row.py",
    "tests/inference/test_copula_fits.py",
    "tests/inference/test_covariates.py",
    "tests/inference/test_coverage.py",
    "tests/inference/test_dependence.py",
    "tests/inference/test_exponential_family.py",
    "tests/inference/test_latent_variables.py",
    "tests/inference/test_lmoments.py",
    "tests/inference/test_mixed_events.py",
    "tests/inference/test_priors.py",
    "tests/inference/test_profile.py",
    "tests/inference/test_results.py",
    "tests/inference/test_transformations.py",
    "tests/inference/test_zero_bound.py",
    "tests/margins/",
    "tests/models/test_angles.py",
    "tests/models/test_copulas.py",
    "tests/models/test_max_stable.py",
    "tests/models/test_pareto.py",
    "tests/models/test_properties.py::test_density",
    "tests/models/test_reference.py",
    "tests/models/test_theory.py",
    "tests/numerics/",
    "tests/parameters/",
    "tests/released/test_promises.py::test_a_released_file",
    "tests/released/test_promises.py::test_every_method",
    "tests/test_compiled_once.py",
)
# Of those, the ones that run long, or look for trouble from the optimiser's rounding; by any part of their names.
_OPTIMIZED = (
    "float32",
    "single_precision",
    "test_gradients_of_rare_events",
    "test_fifty_columns",
    "intervals_cover",
    "box[extremal t]",
    "box[asymmetric negative logistic]",
)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Around the fixtures too."""
    optimized = item.get_closest_marker("study") or any(part in item.name for part in _OPTIMIZED)
    with pytest.MonkeyPatch.context() as patch:
        if item.nodeid.startswith(_BRIEF) and not optimized:
            patch.setattr(compiling, "kept", lambda *call: executables.kept(*call[:3], unoptimized=True))
        return (yield)


def pytest_sessionfinish():
    gc.freeze()  # or pytest and Python would each look through everything again as they end


@pytest.fixture(scope="module", autouse=True)
def bounded_memory():
    """Compiled code would otherwise pile up to 8 GB in each worker."""
    yield
    if next(_MODULES_RUN) % 10 == 0:
        jax.clear_caches()
        gc.collect()
