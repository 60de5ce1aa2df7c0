"""Two VMs under the daemon: `auto` quotas against fixed splits of the same fast memory."""

from statistics import median

from . import product
from .figures import percent, ratios, spread, table
from .section import Json, Options, Rendering, Section, Target

# Fixed rates keep the processor's moods out of the count of fast accesses.
GUESTS = {"skewed": "zipf,rate=5000000", "idle": "hotset,hot=8M,rate=100000"}
# The skewed VM's part of fast memory, in per cent.
SPLITS = [50, 75, 90, 96, 100]


def fast_accesses(split: int | None, guest_mib: int, seconds: int) -> float:
    """Both guests' fast accesses a second once settled, with `auto` if there is no split."""
    pool = guest_mib // 2
    quotas: list[int | str] = ["auto", "auto"]
    if split is not None:
        first = pool * split // 200 * 2
        quotas = [first, pool - first]
    tiers = ["--tier", f"dram,size={pool}M", "--tier", "emulated"]
    serve = ["serve", "--state-dir", "state", "--level", "warning", *tiers]
    with product.serving("--socket", *serve) as daemon:

        def exits() -> list[Json]:
            return [vm.get("exit") for vm in daemon.call("GET", "/v1/vms")["vms"]]

        try:
            for (name, workload), quota in zip(GUESTS.items(), quotas, strict=True):
                vm = {"id": name, "workload": workload, "mem_size_mib": guest_mib}
                limits = {"duration_ms": seconds * 1000, "tiering": {"fast_mib": quota}}
                daemon.call("POST", "/v1/vms", vm | limits)
            product.wait_until("the guests to end", lambda: all(exits()))
            ends = exits()
        finally:
            # VMs outlive their daemon.
            for vm in daemon.call("GET", "/v1/vms")["vms"]:
                daemon.call("DELETE", f"/v1/vms/{vm['id']}")
    if not all(end["success"] for end in ends):
        raise product.BenchError(f"a guest failed: {ends}")
    return float(sum(e["workload"]["fast_share"] * e["workload"]["ops_per_second"] for e in ends))


def measure(options: Options) -> Json:
    """Goes through all splits once before it repeats any."""
    guest_mib, seconds, splits = (128, 6, [50, 100]) if options.quick else (512, 20, SPLITS)
    rates: dict[str, list[float]] = {}
    for run in options.repeats(2):
        for split in [None, *splits]:
            name = "auto" if split is None else f"{split}:{100 - split}"
            product.say(f"sharing: run {run + 1}, {name}")
            rates.setdefault(name, []).append(fast_accesses(split, guest_mib, seconds))
    return {"guest_mib": guest_mib, "seconds": seconds, "rates": rates}


def render(data: Json) -> Rendering:
    """Each split against the best fixed one."""
    rates = data["rates"]
    best = max((rates[name] for name in rates if name != "auto"), key=median)
    auto, even = (ratios(rates[name], best) for name in ["auto", "50:50"])
    header = ["Split, skewed to idle", "Million fast accesses a second"]
    rows = [[name, spread(runs, 2, scale=1e-6)] for name, runs in rates.items()]
    setup = (
        f"Two guests of {data['guest_mib']} MiB share {data['guest_mib'] // 2} MiB of fast memory "
        f"for {data['seconds']} s."
    )
    target = Target(
        "Two VMs, one skewed and one mostly idle, with `auto` quotas",
        "at least 95% of the best fixed split's fast accesses",
        f"{percent(auto)}; an even split has {percent(even)}",
        median(auto) >= 0.95,
    )
    return Rendering(f"{setup}\n\n{table(header, rows)}", [target])


SECTION = Section("sharing", "auto quotas against fixed splits", measure, render)
