"""How quickly a VM starts, and how much memory the VMM needs for itself."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from . import product
from .figures import ratios, spread
from .section import Json, Options, Rendering, Section, Target

EPOCHS = 3


def alternately(runs: range, **sides: Callable[[], Json]) -> dict[str, list[Json]]:
    """Runs both sides again and again, and swaps which goes first each time."""
    results: dict[str, list[Json]] = {name: [] for name in sides}
    for run in runs:
        product.say(f"{' against '.join(sides)}: pair {run + 1} of {len(runs)}")
        for name in sorted(sides, reverse=run % 2 == 1):
            results[name].append(sides[name]())
    return results


def start_ms(memory: str) -> float:
    """The time to the first instruction of a guest that goes on to touch only one data frame."""
    report = product.run("latest,start=2M,grow=never", memory=memory, duration=0)
    return float(report["first_instruction_us"]) / 1000


def own_mib() -> dict[str, float]:
    """The sizes of every mapping but the tiers': resident, and the part that is no file's."""
    arguments = ["run", "-q", "--workload", "zipf,duration=forever", "--memory", "128M"]
    with product.serving("--api-sock", *arguments) as vm:
        product.wait_until("epochs", lambda: vm.call("GET", "/tiering")["epochs"] >= EPOCHS)
        smaps = Path(f"/proc/{vm.process.pid}/smaps").read_text()
    kib, is_tier = {"Rss:": 0, "Anonymous:": 0}, False
    for line in smaps.splitlines():
        words = line.split()
        if not words[0].endswith(":"):
            is_tier = "/memfd:" in line
        elif words[0] in kib and not is_tier:
            kib[words[0]] += int(words[1])
    return {"resident": kib["Rss:"] / 1024, "private": kib["Anonymous:"] / 1024}


def measure(options: Options) -> Json:
    """Starts are short and noisy, so there are many."""
    starts = alternately(
        options.repeats(21), small=partial(start_ms, "256M"), large=partial(start_ms, "16G")
    )
    return {**starts, "own_mib": [own_mib() for _ in options.repeats(3)]}


def render(data: Json) -> Rendering:
    """Two targets."""
    slower = ratios(data["large"], data["small"])
    own, private = ([run[part] for run in data["own_mib"]] for part in ["resident", "private"])
    text = (
        f"Over {len(slower)} pairs, a guest of 256 MiB starts in {spread(data['small'])} ms, "
        f"and one of 16 GiB in {spread(data['large'])} ms. Of the VMM's own memory, "
        f"{spread(private)} MiB is private; the rest is code that all VMs share."
    )
    targets = [
        Target(
            "Start to first guest instruction, 16 GiB against 256 MiB",
            "at most 1.5 times",
            spread(slower, 2, " times"),
            median(slower) <= 1.5,
        ),
        Target(
            "The VMM's own memory, with a 128 MiB guest",
            "at most 5 MiB",
            spread(own, unit=" MiB"),
            median(own) <= 5,
        ),
    ]
    return Rendering(text, targets)


SECTION = Section("footprint", "start time, and the VMM's own memory", measure, render)
