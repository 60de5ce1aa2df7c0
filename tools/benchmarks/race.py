"""Runs two guests at the same time, so that both meet the same noise from a shared machine."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from . import product
from .product import BenchError, Server
from .section import Json

# The two trade processors this often. It is no divisor of an epoch.
TURN_S = 0.31


def pin(pid: int, cpu: int) -> None:
    """Puts all threads of a process on one processor."""
    with suppress(ProcessLookupError, FileNotFoundError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            os.sched_setaffinity(int(thread.name), [cpu])


def take_turns(pids: list[int], seconds: float) -> None:
    """Gives each of two processes each of two processors for the same time.

    A VMM's threads share their own guest's processor, so that guest pays for them too.
    """
    cpus = sorted(os.sched_getaffinity(0))[-2:]
    if len(cpus) < 2:
        raise BenchError("two guests need two processors to run side by side")
    for _ in range(2 * max(1, round(seconds / TURN_S / 2))):
        for pid, cpu in zip(pids, cpus, strict=True):
            pin(pid, cpu)
        cpus = cpus[::-1]
        time.sleep(TURN_S)


def progress(vm: Server) -> Json:
    """The workload's counts at the end of the last epoch."""
    return vm.call("GET", "/tiering")["workload"]


def rate(then: Json, now: Json) -> float:
    """The operations a second between two readings of `progress`."""
    return float((now["ops"] - then["ops"]) / (now["seconds"] - then["seconds"]))


@contextmanager
def running(sides: list[list[str]]) -> Iterator[list[Server]]:
    """Two guests, started with the flags in `sides`, once both have filled their memory."""
    with ExitStack() as stack:
        vms = [
            stack.enter_context(product.serving("--api-sock", "run", "-q", *flags))
            for flags in sides
        ]
        product.wait_until("the fill", lambda: all(progress(vm)["ops"] for vm in vms))
        yield vms


def race(vms: list[Server], seconds: float) -> float:
    """The operations a second of the first guest, as a share of the second's."""
    before = [progress(vm) for vm in vms]
    take_turns([vm.process.pid for vm in vms], seconds)
    first, second = map(rate, before, map(progress, vms))
    return first / second
