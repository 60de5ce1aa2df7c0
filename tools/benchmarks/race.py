"""Runs two guests at the same time, so that both meet the same noise from a shared machine."""

import os
import time
from contextlib import ExitStack, suppress

from . import product
from .product import BenchError, Server
from .section import Json

# The guests trade processors this often. It is no divisor of an epoch.
TURN_S = 0.37


def pin(vm: Server, cpu: int) -> None:
    """Keeps all threads of `vm` on one processor, so that the VMM's work delays its own guest."""
    for thread in os.listdir(f"/proc/{vm.process.pid}/task"):
        with suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), [cpu])


def take_turns(vms: list[Server], seconds: float) -> None:
    """Gives each of two guests each of two processors for the same time."""
    cpus = sorted(os.sched_getaffinity(0))[-2:]
    if len(cpus) < 2:
        raise BenchError("two guests need two processors to run side by side")
    for _ in range(2 * max(1, round(seconds / TURN_S / 2))):
        for vm, cpu in zip(vms, cpus, strict=True):
            pin(vm, cpu)
        cpus.reverse()
        time.sleep(TURN_S)


def progress(vm: Server) -> Json:
    """The workload's counts at the end of the last epoch."""
    return vm.call("GET", "/tiering")["workload"]


def race(sides: list[list[str]], settle_s: float, seconds: float) -> list[float]:
    """The operations a second of two guests, started with the flags in `sides`, once settled."""
    with ExitStack() as stack:
        vms = [
            stack.enter_context(product.serving("--api-sock", "run", "-q", *flags))
            for flags in sides
        ]
        product.wait_until("the fill", lambda: all(progress(vm)["ops"] for vm in vms))
        take_turns(vms, settle_s)
        before = [progress(vm) for vm in vms]
        take_turns(vms, seconds)
        after = [progress(vm) for vm in vms]
    return [
        (last["ops"] - first["ops"]) / (last["seconds"] - first["seconds"])
        for first, last in zip(before, after, strict=True)
    ]
