"""The caller's mesh, device and other settings; the compiler's options; and the memory of a job."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtremes as jx
from jaxtremes.core.runtime import memory, xla_options
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.runtime.threads import on_all_cores
from tests.support import ROOT


def test_a_mesh_or_a_default_device_changes_no_result():
    program = Path(__file__).with_name("devices_program.py")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, program], env=environment, check=True, timeout=900)


def test_threads_have_the_callers_settings():
    def settings(_):
        key = jax.eval_shape(lambda: jax.random.key(0))
        return jnp.result_type(float), jax.config.jax_default_matmul_precision, key.dtype, np.geterr()["divide"]

    usual = settings(0)
    with (
        jax.enable_x64(False),
        jax.default_matmul_precision("highest"),
        jax.default_prng_impl("rbg"),
        np.errstate(divide="raise"),
    ):
        assert all(now != before for now, before in zip(settings(0), usual, strict=True))
        assert on_all_cores(settings, range(4)) == [settings(0)] * 4


def test_a_call_leaves_the_callers_precision_even_if_it_raises():
    precision = entry_point(lambda labels: jax.config.jax_default_matmul_precision)
    with jax.default_matmul_precision("bfloat16"):
        with pytest.raises(ValueError, match="constant"):
            jx.chi(np.ones((9, 2)), 0.9)
        assert precision({"labels of": 1, 2: "kinds"}) == "highest"
        assert jax.config.jax_default_matmul_precision == "bfloat16"


def test_exports_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(jx.tpdm)) is jx.tpdm


def test_a_rejected_option_does_not_lose_the_others():
    known = {"xla_cpu_prefer_vector_width": 256, "xla_backend_optimization_level": 1}
    assert xla_options.accepted({"xla_cpu_no_such_option": True} | known) == known


def test_options_that_all_work_are_tried_once(monkeypatch):
    tried, options = [], {"one": 1, "other": 2}
    monkeypatch.setattr(xla_options, "_compiles_with", lambda options: tried.append(options) or True)
    assert xla_options.accepted(options) == options
    assert tried == [options]


def test_an_option_that_the_user_has_set_is_left_alone(monkeypatch):
    monkeypatch.setattr(xla_options, "accepted", lambda options: options)
    monkeypatch.delenv("XLA_FLAGS")
    ours = xla_options.cpu_options.__wrapped__()
    monkeypatch.setenv("XLA_FLAGS", "--xla_dump_to=here --xla_cpu_prefer_vector_width=128")
    assert ours.keys() - xla_options.cpu_options.__wrapped__().keys() == {"xla_cpu_prefer_vector_width"}


GIB = 2**30
CGROUPS = {
    "version 2, limited above the task": (
        "0::/slurm/job_7/step_0/task_0\n",
        {"slurm/job_7/memory.max": GIB, "slurm/job_7/step_0/task_0/memory.max": "max", "slurm/job_8/memory.max": 1},
    ),
    "version 2, limited at the task": ("0::/job/task\n", {"job/memory.max": 2 * GIB, "job/task/memory.max": GIB}),
    "version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job:7/step_0\n0::/\n",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job:7/memory.limit_in_bytes": GIB,
            "memory/other/memory.limit_in_bytes": 1,
        },
    ),
    "a container that mounts its own group": ("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": GIB}),
    "an unreadable list": ("nonsense", {"memory.max": GIB}),
}


@pytest.mark.skipif(sys.platform == "win32", reason="control groups are Linux's, and so are their names")
@pytest.mark.parametrize("name", CGROUPS)
def test_the_limit_of_a_nested_control_group(name, tmp_path, monkeypatch):
    memberships, limits = CGROUPS[name]
    for path, text in {"memberships": memberships, **limits}.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(str(text))
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    memory.check_memory(GIB / 8, "this", "ask for less", on_host=True)
    with pytest.raises(ValueError, match=r"2\.0 GiB of memory, and there are 1\.0; ask for less"):
        memory.check_memory(GIB / 4, "this", "ask for less", on_host=True)
