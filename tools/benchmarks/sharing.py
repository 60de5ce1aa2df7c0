"""Two VMs under the daemon: `auto` quotas against fixed splits of the same fast memory."""

import itertools
import time
from statistics import median

from . import product
from .figures import percent, ratios, table
from .section import Json, Options, Rendering, Section, Target

# Two guests, and the first one's parts of fast memory to try, in per cent. Fixed rates keep the
# processor's moods out of the count of fast accesses.
SKEWED = "zipf,rate=2000000"
PAIRS = {
    "equal": ([SKEWED, SKEWED], [50]),
    "skewed and uniform": ([SKEWED, "uniform,rate=2000000"], [20, 35, 50]),
    "busy and idle": ([SKEWED, "hotset,hot=8M,rate=100000"], [90, 96]),
}
# The quotas are looked at this often.
LOOK_S = 0.5


def share(workloads: list[str], split: int | None, guest_mib: int, seconds: int) -> Json:
    """Both guests' fast accesses a second and the first one's parts of fast memory, once settled.

    With no split, their quotas are `auto`.
    """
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
            for name, workload, quota in zip("ab", workloads, quotas, strict=True):
                vm = {"id": name, "workload": workload, "mem_size_mib": guest_mib}
                limits = {"duration_ms": seconds * 1000, "tiering": {"fast_mib": quota}}
                daemon.call("POST", "/v1/vms", vm | limits)
            time.sleep(seconds / 2)
            parts = []
            for _ in range(int(seconds / 2 / LOOK_S)):
                parts.append(daemon.call("GET", "/v1/vms/a")["fast_mib"] / pool)
                time.sleep(LOOK_S)
            product.wait_until("the guests to end", lambda: all(exits()))
            ends = exits()
        finally:
            # VMs outlive their daemon.
            for vm in daemon.call("GET", "/v1/vms")["vms"]:
                daemon.call("DELETE", f"/v1/vms/{vm['id']}")
    if not all(end["success"] for end in ends):
        raise product.BenchError(f"a guest failed: {ends}")
    rate = sum(end["workload"]["fast_share"] * end["workload"]["ops_per_second"] for end in ends)
    return {"rate": rate, "parts": parts}


def measure(options: Options) -> Json:
    """`auto` runs right after the fixed splits that it is compared with."""
    guest_mib, seconds = (128, 6) if options.quick else (512, 20)
    results: dict[str, list[Json]] = {}
    for _, (name, (workloads, splits)) in itertools.product(options.repeats(2), PAIRS.items()):
        product.say(f"sharing: {name}")
        fixed = max(share(workloads, split, guest_mib, seconds)["rate"] for split in splits)
        auto = share(workloads, None, guest_mib, seconds)
        results.setdefault(name, []).append({"fixed": fixed, **auto})
    return {"guest_mib": guest_mib, "seconds": seconds, "results": results}


def render(data: Json) -> Rendering:
    """Each pair against its best fixed split."""
    results = data["results"]
    shares = {
        name: ratios((run["rate"] for run in runs), (run["fixed"] for run in runs))
        for name, runs in results.items()
    }
    parts = {name: [p for run in runs for p in run["parts"]] for name, runs in results.items()}
    spans = {name: f"{min(of):.0%} to {max(of):.0%}" for name, of in parts.items()}
    header = ["Pair", "Against the best fixed split", "The first one's part of fast memory"]
    rows = [[name, percent(shares[name]), spans[name]] for name in results]
    setup = (
        f"Two guests of {data['guest_mib']} MiB share {data['guest_mib'] // 2} MiB of fast memory "
        f"for {data['seconds']} s."
    )
    target = Target(
        "`auto` quotas for two equal VMs, a skewed and a uniform one, and a busy and an idle one",
        "97% of the best fixed split; equal VMs within 40 to 60%",
        f"{', '.join(f'{median(of):.1%}' for of in shares.values())}; {spans['equal']}",
        min(map(median, shares.values())) >= 0.97 and all(0.4 <= p <= 0.6 for p in parts["equal"]),
    )
    return Rendering(f"{setup}\n\n{table(header, rows)}", [target])


SECTION = Section("sharing", "auto quotas against fixed splits", measure, render)
