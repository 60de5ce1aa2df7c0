"""What tiering and virtualisation cost the guest, from pairs that run side by side."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from . import product
from .figures import percent, ratios, spread, table
from .race import progress, race, rate, running, take_turns
from .section import Json, Options, Rendering, Section, Target

WORKLOAD = "zipf"
UNTIERED = ["--policy=static", "--tracker=none"]


def endless(memory: str, flags: list[str]) -> list[str]:
    """The flags of a guest that runs until it is stopped."""
    return [f"--workload={WORKLOAD},duration=forever", f"--memory={memory}", *flags]


def kept(flags: list[str], memory: str, seconds: int, run: int) -> dict[str, float]:
    """The throughput of a guest with `flags`, as a share of an untiered one's beside it."""
    # Each starts first in every other pair.
    order = -1 if run % 2 else 1
    with running([endless(memory, side) for side in [flags, UNTIERED]][::order]) as vms:
        # The first stretch has the moves that sort memory.
        return {name: race(vms[::order], seconds) for name in ["sorting", "settled"]}


def measure_tiering(options: Options) -> Json:
    """`heat` against an untiered guest, and as a control, an untiered guest against another."""
    guests = [("128M", 2, 1)] if options.quick else [("1G", 8, 9)]
    results = []
    for memory, seconds, pairs in guests:
        product.say(f"throughput: {memory}")
        sides = [("heat", ["--policy=heat"], pairs), ("control", UNTIERED, max(1, pairs // 3))]
        shares = {
            name: [kept(flags, memory, seconds, run) for run in options.repeats(count)]
            for name, flags, count in sides
        }
        results.append({"memory": memory, "seconds": seconds, **shares})
    return results


def render_tiering(data: Json) -> Rendering:
    """One target, the worst case, and the control that shows how finely they are measured."""

    def shares(guest: Json, side: str, *stretches: str) -> list[float]:
        return [run[stretch] for run in guest[side] for stretch in stretches]

    rows = [
        [
            guest["memory"],
            f"{len(guest['heat'])}, twice {guest['seconds']} s",
            percent(shares(guest, "heat", "sorting")),
            percent(shares(guest, "control", "sorting", "settled")),
        ]
        for guest in data
    ]
    settled = {guest["memory"]: shares(guest, "heat", "settled") for guest in data}
    target = Target(
        "Throughput with `heat` once settled, the VMM's threads included, against untiered",
        "at least 98%",
        ", ".join(f"{percent(runs)} at {memory}" for memory, runs in settled.items()),
        all(median(runs) >= 0.98 for runs in settled.values()),
    )
    header = ["Guest", "Pairs", "`heat`, while it sorts memory", "Untiered against untiered"]
    return Rendering(table(header, rows), [target])


def against_host(program: str, memory: str, seconds: int) -> tuple[float, float]:
    """The operations a second of a guest, and of `program` beside it."""
    command = [program, f"{WORKLOAD},duration={seconds}", memory]
    with (
        running([endless(memory, UNTIERED)]) as [vm],
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as host,
        ThreadPoolExecutor() as pool,
    ):
        pool.submit(take_turns, [vm.process.pid, host.pid], seconds + 1)
        then = progress(vm)
        on_host = float(host.communicate()[0])
        now = progress(vm)
    return rate(then, now), on_host


def measure_native(options: Options) -> Json:
    """The same code in the guest and on the host."""
    memory, seconds = ("128M", 3) if options.quick else ("1G", 8)
    example = "workload_on_host"
    product.output_of(["cargo", "build", "--release", "-p", "tiervm-vmm", "--example", example])
    program = str(product.TARGET / "release" / "examples" / example)
    pairs = [against_host(program, memory, seconds) for _ in options.repeats(7)]
    guest, host = zip(*pairs, strict=True)
    return {"memory": memory, "seconds": seconds, "guest": guest, "host": host}


def render_native(data: Json) -> Rendering:
    """One target."""
    shares = ratios(data["guest"], data["host"])
    measure = "The built-in guest against the same loop on the host"
    text = (
        f"{len(shares)} pairs of {data['seconds']} s on {data['memory']}. The host does "
        f"{spread(data['host'], scale=1e-6)} million operations a second."
    )
    return Rendering(
        text, [Target(measure, "at least 97%", percent(shares), median(shares) >= 0.97)]
    )


TIERING = Section("throughput", "what heat costs the guest", measure_tiering, render_tiering)
NATIVE = Section("native", "the guest against the host", measure_native, render_native)
