"""What tiering and virtualisation cost the guest, from pairs of runs made back to back."""

from collections.abc import Callable
from functools import partial
from statistics import median

from . import product
from .figures import percent, ratios, spread, table
from .section import Json, Options, Rendering, Section, Target

WORKLOAD = "zipf"
UNTIERED = {"policy": "static", "tracker": "none"}


def alternately(runs: range, **sides: Callable[[], Json]) -> dict[str, list[Json]]:
    """Runs both sides again and again, and swaps which goes first each time."""
    results: dict[str, list[Json]] = {name: [] for name in sides}
    for run in runs:
        product.say(f"{' against '.join(sides)}: pair {run + 1} of {len(runs)}")
        for name in sorted(sides, reverse=run % 2 == 1):
            results[name].append(sides[name]())
    return results


def rates(memory: str, seconds: int, flags: dict[str, str]) -> Json:
    """The operations a second of one guest."""
    report = product.run(WORKLOAD, memory=memory, duration=seconds, **flags)
    return {
        "settled": product.per_second(product.settled_epochs(report), "ops"),
        "whole": report["workload"]["ops_per_second"],
    }


def measure_tiering(options: Options) -> Json:
    """`heat` against a guest that is neither tracked nor moved."""
    guests = [("128M", 3)] if options.quick else [("1G", 10), ("10G", 20)]
    return [
        {
            "memory": memory,
            "seconds": seconds,
            **alternately(
                options.repeats(5),
                heat=partial(rates, memory, seconds, {"policy": "heat"}),
                static=partial(rates, memory, seconds, UNTIERED),
            ),
        }
        for memory, seconds in guests
    ]


def render_tiering(data: Json) -> Rendering:
    """The target is on the settled half; the table adds the whole run."""

    def kept(guest: Json, part: str) -> list[float]:
        return ratios(*([run[part] for run in guest[side]] for side in ["heat", "static"]))

    rows = [
        [
            guest["memory"],
            f"{len(guest['heat'])} of {guest['seconds']} s",
            spread((run["whole"] for run in guest["static"]), scale=1e-6),
            percent(kept(guest, "whole")),
        ]
        for guest in data
    ]
    header = ["Guest", "Pairs", "Untiered, million operations a second", "`heat`, first moves too"]
    target = Target(
        "Guest throughput with `heat`, once settled, against `--tracker none --policy static`",
        "at least 98%",
        ", ".join(f"{percent(kept(guest, 'settled'))} at {guest['memory']}" for guest in data),
        all(median(kept(guest, "settled")) >= 0.98 for guest in data),
    )
    return Rendering(table(header, rows), [target])


def measure_native(options: Options) -> Json:
    """The same code in the guest and on the host."""
    memory, seconds = ("128M", 2) if options.quick else ("1G", 3)
    example = "workload_on_host"
    product.output_of(["cargo", "build", "--release", "-p", "tiervm-vmm", "--example", example])
    program = product.TARGET / "release" / "examples" / example
    sides = alternately(
        options.repeats(9),
        guest=lambda: rates(memory, seconds, UNTIERED)["whole"],
        host=lambda: float(product.output_of([program, f"{WORKLOAD},duration={seconds}", memory])),
    )
    return {"memory": memory, "seconds": seconds, **sides}


def render_native(data: Json) -> Rendering:
    """One target."""
    kept = ratios(data["guest"], data["host"])
    measure = "The built-in guest against the same loop on the host"
    text = (
        f"{len(kept)} pairs of {data['seconds']} s on {data['memory']}. The host does "
        f"{spread(data['host'], scale=1e-6)} million operations a second."
    )
    return Rendering(text, [Target(measure, "at least 97%", percent(kept), median(kept) >= 0.97)])


TIERING = Section("throughput", "what heat costs the guest", measure_tiering, render_tiering)
NATIVE = Section("native", "the guest against the host", measure_native, render_native)
