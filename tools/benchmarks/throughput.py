"""What tiering and virtualisation cost the guest, from pairs of runs."""

from collections.abc import Callable
from statistics import median

from . import product
from .figures import percent, ratios, spread, table
from .race import race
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


def kept(flags: dict[str, str], memory: str, seconds: int, run: int) -> float:
    """The throughput of a guest with `flags`, as a share of an untiered one's beside it."""
    guest = [f"--workload={WORKLOAD},duration=forever", f"--memory={memory}"]
    sides = [guest + product.as_words(side) for side in [flags, UNTIERED]]
    # Each starts first in every other pair.
    order = -1 if run % 2 else 1
    ours, untiered = race(sides[::order], seconds / 2, seconds)[::order]
    return ours / untiered


def measure_tiering(options: Options) -> Json:
    """`heat` against an untiered guest, and as a control, an untiered guest against another."""
    guests = [("128M", 2, 1)] if options.quick else [("1G", 10, 12), ("10G", 20, 4)]
    results = []
    for memory, seconds, pairs in guests:
        product.say(f"throughput: {memory}")
        shares = {
            name: [kept(flags, memory, seconds, run) for run in options.repeats(count)]
            for name, flags, count in [
                ("heat", {"policy": "heat"}, pairs),
                ("control", UNTIERED, max(1, pairs // 2)),
            ]
        }
        results.append({"memory": memory, "seconds": seconds, **shares})
    return results


def render_tiering(data: Json) -> Rendering:
    """One target, and the control that shows how finely it is measured."""
    rows = [
        [
            guest["memory"],
            f"{len(guest['heat'])} of {guest['seconds']} s",
            percent(guest["control"]),
        ]
        for guest in data
    ]
    target = Target(
        "Guest throughput with `heat`, once settled, against `--tracker none --policy static`",
        "at least 98%",
        ", ".join(f"{percent(guest['heat'])} at {guest['memory']}" for guest in data),
        all(median(guest["heat"]) >= 0.98 for guest in data),
    )
    return Rendering(table(["Guest", "Pairs", "Untiered against untiered"], rows), [target])


def measure_native(options: Options) -> Json:
    """The same code in the guest and on the host."""
    memory, seconds = "128M" if options.quick else "1G", 1
    example = "workload_on_host"
    product.output_of(["cargo", "build", "--release", "-p", "tiervm-vmm", "--example", example])
    program = product.TARGET / "release" / "examples" / example

    def guest() -> Json:
        report = product.run(WORKLOAD, memory=memory, duration=seconds, **UNTIERED)
        return report["workload"]["ops_per_second"]

    sides = alternately(
        options.repeats(21),
        guest=guest,
        host=lambda: float(product.output_of([program, f"{WORKLOAD},duration={seconds}", memory])),
    )
    return {"memory": memory, "seconds": seconds, **sides}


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
