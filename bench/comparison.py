"""Each workload beside its peer, on the same data: the answers, the times and the memory."""

import argparse
import os
from typing import Any

import jax

from bench.peers import MissingPeer
from bench.timing import afresh, cold_and_best, on_one_core, peak_memory
from bench.workloads import WORKLOADS
from jaxtremes.core.runtime.threads import core_count


def ours(name: str) -> tuple[Any, ...]:
    workload = WORKLOADS[name]
    data = workload.data()
    # Data that were drawn by the code to be timed would have compiled it.
    jax.clear_caches()
    found, cold, warm = cold_and_best(workload.ours, data)
    print(f"{workload.title}\n  jaxtremes: {warm:.3g} s, {cold:.3g} s cold, {peak_memory()}", flush=True)
    if workload.floor:
        counts, seconds = workload.floor(data)
        print(f"  {warm / seconds:.1f} times the floor of {seconds:.3g} s: {counts}", flush=True)
    return data, jax.device_get(found), cold, warm


def _warm(name: str, data: Any) -> float:
    return cold_and_best(WORKLOADS[name].ours, data)[2]


def _seconds_on_one_core(name: str, data: Any, warm: float) -> float | None:
    """The peers use one core. None on an accelerator, or where a process cannot be held to one."""
    if jax.default_backend() != "cpu" or not hasattr(os, "sched_setaffinity"):
        return None
    if core_count() == 1:
        return warm
    with on_one_core():
        return afresh(_warm, name, data)


def compare(name: str) -> bool:
    workload, (data, found, cold, warm) = WORKLOADS[name], afresh(ours, name)
    if alone := _seconds_on_one_core(name, data, warm):
        print(f"  on one core: {alone:.3g} s", flush=True)
    try:
        theirs, seconds = workload.theirs(data)
    except MissingPeer as missing:
        print(f"  {workload.peer} was not run; {missing}", flush=True)
        return True
    agrees, agreement = workload.agreement(found, theirs)
    target = workload.target and f" ({'meets' if seconds / warm >= workload.target else 'MISSES'} {workload.target})"
    ratios = f"{seconds / warm:.3g}{target or ''}" + (f", on one core {seconds / alone:.3g}" if alone else "")
    print(f"  {workload.peer}: {seconds:.3g} s; ratio {ratios}, cold {seconds / cold:.2g}")
    print(f"  {'same answer' if agrees else 'ANSWERS DIFFER'}: {agreement}", flush=True)
    return agrees


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all: {', '.join(WORKLOADS)}")
    names = parser.parse_args().names or list(WORKLOADS)
    if unknown := set(names) - set(WORKLOADS):
        parser.error(f"no workload is named {unknown.pop()}")
    print(f"On {jax.devices()[0].device_kind}, with {core_count()} cores, in float64.", flush=True)
    if not all([compare(name) for name in names]):  # noqa: C419
        raise SystemExit("a peer reached another answer")
