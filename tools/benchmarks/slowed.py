"""What a policy gains an unchanged server, in the lab with its slow memory emulated."""

import csv
import itertools
import re
import tempfile
from statistics import mean, median

from . import catalog, product
from .figures import percent, ratios, spread, table
from .section import Json, Options, Rendering, Section

SERVERS = [catalog.REDIS, catalog.MEMCACHED]
PLACERS = ["dram", "heat", "multi-clock", "w-hclock", "amp", "static", "numa-balancing"]
FAST_SHARE = 0.25
# By how much the AMP paper's persistent memory is slower than its DRAM.
DELAY_NS = 281


def second_half(values: list[Json]) -> list[Json]:
    """What counts as settled."""
    if len(values) < 4:
        raise product.BenchError("a run in the slowed lab was too short to settle")
    return values[len(values) // 2 :]


def run(server: catalog.Program, placer: str, seconds: int) -> Json:
    """One server under one placer, in a lab of its own. Only the client's run is slowed."""
    product.say(f"slowed: {server.name} under {placer}")
    fast_mib = int(server.memory_mib * FAST_SHARE)
    script = f"{server.setup}\nmark start\n{server.command} {seconds}\nmark stop"
    with tempfile.NamedTemporaryFile("r") as log:
        # Emulated processors spin for each other, so all labs' must not outnumber the host's.
        lab = [product.REPO / "tools/lab", "--pmem=numa", "--memory=1536M", "--cpus=1"]
        slow = [f"--pmem-delay={DELAY_NS}", "--marked", f"--miss-log={log.name}"]
        place = ["tools/peers/place-linux", placer, server.memory_mib, fast_mib]
        output = product.output_of([*lab, *slow, *place, catalog.images(), script])
        rows = second_half(list(csv.DictReader(log)))
    fast, slow_misses = (
        int(rows[-1][column]) - int(rows[0][column]) for column in ["fast_misses", "slow_misses"]
    )
    rates = second_half(re.findall(r"^(\d+) requests a second", output, re.MULTILINE))
    held = re.findall(r"^(\d+) MiB fast", output, re.MULTILINE)[-(seconds // 4) :]
    return {
        "server": server.name,
        "placer": placer,
        "rate": mean(map(int, rates)),
        "fast_share": fast / (fast + slow_misses),
        "slowness": mean(float(row["slowness"]) for row in rows),
        "fast_mib": median(map(int, held)) if held else None,
    }


def measure(options: Options) -> Json:
    """Every placer serves each server in turn."""
    servers = [s for s in SERVERS if s.name in options.workloads or not options.workloads]
    placers = ["dram", *options.policies] if options.policies else PLACERS
    seconds = 30
    if options.quick:
        servers, placers, seconds = servers[:1], placers[:2], 10
    product.tiervm()
    catalog.images()
    cases = itertools.product(options.repeats(1), servers, dict.fromkeys(placers))
    runs = product.in_parallel(options.jobs, run, ((s, placer, seconds) for _, s, placer in cases))
    return {"seconds": seconds, "jobs": options.jobs, "runs": runs}


def render(data: Json) -> Rendering:
    """Placers down, servers across."""
    runs = data["runs"]
    servers, placers = (list(dict.fromkeys(r[key] for r in runs)) for key in ["server", "placer"])

    def column(server: str, placer: str, key: str) -> list[float]:
        return [r[key] for r in runs if (r["server"], r["placer"]) == (server, placer)]

    def cells(server: str, placer: str) -> list[str]:
        rates = column(server, placer, "rate")
        against_dram = ratios(rates, column(server, "dram", "rate"))
        held = [mib for mib in column(server, placer, "fast_mib") if mib is not None]
        return [
            f"{spread(rates, 0)} ({spread(against_dram, 0, '%', 100)})",
            percent(column(server, placer, "fast_share"))
            + (f" in {median(held):.0f} MiB" if held else ""),
        ]

    names = {"dram": "All in DRAM", "numa-balancing": "Linux's NUMA balancing"}
    header = [f"{s}: {what}" for s in servers for what in ["requests a second", "fast misses"]]
    rows = [
        [names.get(placer, f"`{placer}`"), *(cell for s in servers for cell in cells(s, placer))]
        for placer in placers
    ]
    setup = (
        f"Emulated. Runs of {data['seconds']} s, {len(runs) // len(servers) // len(placers)} of "
        f"each, {data['jobs']} at a time. The lab was "
        f"{spread((r['slowness'] for r in runs), 0)} times slower than the modelled host."
    )
    return Rendering(f"{setup}\n\n{table(['Placement', *header], rows)}")


SECTION = Section("slowed", "servers' own throughput on emulated slow memory", measure, render)
