"""The sections that other programs of this repository measure."""

import json
from collections import defaultdict
from statistics import median

from .figures import percent, spread, table
from .product import REPO, output_of, tiervm
from .section import Json, Options, Rendering, Section, Target

MOVES = ["cargo", "bench", "--quiet", "-p", "tiervm-vmm", "--bench", "moves", "--"]
LINUX_RUNS = [REPO / "tools/linux-runs", "--policy", "heat", "--seconds", "30"]


def quick_flag(options: Options) -> list[str]:
    """What tells another program to keep it short."""
    return ["--quick"] if options.quick else []


def records(rows: list[dict[str, Json]]) -> str:
    """A table with a column for each key."""
    keys = list(dict.fromkeys(key for row in rows for key in row if key != "version"))

    def cell(value: Json) -> str:
        return f"{value:.2f}" if isinstance(value, float) else str(value)

    header = [key.replace("_", " ") for key in keys]
    return table(header, ([cell(row.get(key, "")) for key in keys] for row in rows))


def measure_stall(options: Options) -> Json:
    """Each run times moves and bare copies in one process."""
    command = [*MOVES, "stall", *quick_flag(options)]
    return [json.loads(output_of(command)) for _ in options.repeats(5)]


def render_stall(data: Json) -> Rendering:
    """One target, and each run."""
    ratios = [run["ratio"] for run in data]
    target = Target(
        "Time that a moving frame is unavailable, against a bare 2 MiB copy",
        "median at most 1.7 times",
        spread(ratios, 2, " times"),
        median(ratios) <= 1.7,
    )
    runs = [{key: value for key, value in run.items() if key != "ratio"} for run in data]
    return Rendering(records(runs), [target])


def measure_peers(options: Options) -> Json:
    """The peers start the lab themselves."""
    brief = ["--workload", "hotset", "--seconds", "10"] if options.quick else []
    runs = len(options.repeats(2))
    return json.loads(output_of([REPO / "tools/peers/run", "--runs", runs, *brief]))


def render_peers(data: Json) -> Rendering:
    """Workloads down, placers across."""
    shares: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run in data["results"]:
        shares[run["workload"]][run["placer"]].append(run["fast_share"])
        if run["placer"] == "heat":
            shares[run["workload"]]["oracle"].append(run["oracle_share"])
    peers = sorted({run["placer"] for run in data["results"]} - {"heat"})
    columns = ["heat", *peers, "oracle"]

    def cell(workload: str, column: str) -> str:
        runs = [r for r in data["results"] if (r["workload"], r["placer"]) == (workload, column)]
        held = f" in {median(run['fast_frames'] for run in runs):.0f} frames" if runs else ""
        return percent(shares[workload][column]) + held

    def is_level(of: dict[str, list[float]]) -> bool:
        return median(of["heat"]) >= 0.995 * median(of["oracle"])

    rows = [[f"`{name}`", *(cell(name, column) for column in columns)] for name in shares]
    leads = {
        name: 100 * (median(of["heat"]) - max(median(of[peer]) for peer in peers))
        for name, of in shares.items()
    }
    results = ", ".join(f"{lead:+.1f} on `{name}`" for name, lead in leads.items())
    target = Target(
        "`heat` against Linux's NUMA balancing and DAMON",
        "ahead of both, or level with the oracle",
        f"points against the better one: {results}",
        all(leads[name] > 0 or is_level(of) for name, of in shares.items()),
    )
    setup = "A guest of {memory_mib} MiB with {fast_mib} MiB fast, for {seconds} s. Fast share:"
    text = f"{setup.format(**data['setup'])}\n\n{table(['Workload', *columns], rows)}"
    return Rendering(text, [target])


def measure_damon(options: Options) -> Json:
    """The host's own DAMON is left alone, so this runs in the lab."""
    memory, seconds = ("64M", 5) if options.quick else ("512M", 60)
    flags = f"--workload zipf --tracker damon --memory {memory} --duration {seconds}"
    script = f'"$0" run -q {flags} --report /tmp/report && cat /tmp/report'
    report = json.loads(output_of([REPO / "tools/lab", "sh", "-c", script, tiervm()]))
    share = report["workload"]["fast_share"] / report["workload"]["oracle_share"]
    return {"memory": memory, "seconds": seconds, "share": share, "tracker": report["tracker"]}


def render_damon(data: Json) -> Rendering:
    """One target."""
    measure = "`heat` under `--tracker damon` on `zipf`, once settled, in the lab"
    met = data["share"] >= 0.9 and data["tracker"] == "damon"
    target = Target(measure, "90% of the oracle", f"{data['share']:.1%}", met)
    return Rendering(f"A guest of {data['memory']}, for {data['seconds']} s.", [target])


DAMON = Section("damon", "heat on DAMON alone, in the lab", measure_damon, render_damon)
STALL = Section("stall", "how long a moving frame is unavailable", measure_stall, render_stall)
PEERS = Section("peers", "heat against Linux's tiering, in the lab", measure_peers, render_peers)
SOAK = Section(
    "soak",
    "a million moves",
    lambda options: json.loads(output_of([*MOVES, "soak", *quick_flag(options)])),
    lambda data: Rendering(records([data])),
)
POLICIES = Section(
    "policies",
    "what policies and the simulator cost the host",
    lambda _: output_of(
        ["cargo", "bench", "--quiet", "-p", "tiervm-tiering", "--bench", "policies"]
    ),
    lambda data: Rendering(data.strip()),
)
LINUX = Section(
    "linux",
    "long runs of unmodified programs in Linux guests, in the lab",
    lambda options: json.loads(output_of([*LINUX_RUNS, *quick_flag(options)])),
    lambda data: Rendering(records(data["results"])),
)
