"""Compares heat with Linux's NUMA balancing and with DAMON, in the lab, and prints JSON."""

import argparse
import itertools
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
PLACERS = ["heat", "numa-balancing", "damon"]
WORKLOADS = ["hotset", "zipf", "shift", "ycsb-b"]
MEMORY_MIB = 512
FAST_MIB = 128


def measure(placer: str, workload: str, run: int, seconds: int) -> dict[str, Any]:
    """Runs one placer in a lab of its own, so that no setting outlives it."""
    spec = f"{workload},seed={run},duration={seconds}s"
    lab = [str(HERE.parent / "lab"), "--pmem", "numa", "--memory", "1G"]
    place = [str(HERE / "place"), placer, spec, str(MEMORY_MIB), str(FAST_MIB)]
    done = subprocess.run(
        lab + place, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        sys.exit(f"{done.stderr}error: {placer} failed on {spec}")
    report = json.loads(done.stdout)
    fast_frames = report["tiers"][0]["frames"] if placer == "heat" else report["fast_frames"]
    result = {"workload": workload, "placer": placer, "run": run, "fast_frames": fast_frames}
    for key in ["fast_share", "oracle_share", "verified"]:
        result[key] = report["workload"][key]
    return result


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/peers/run", description=__doc__)
    parser.add_argument("--workload", action="append", help=f"default: {' '.join(WORKLOADS)}")
    parser.add_argument("--placer", action="append", choices=PLACERS, help="default: all")
    parser.add_argument("--runs", type=int, default=1, help="how many seeds (1)")
    parser.add_argument("--seconds", type=int, default=30, help="the length of each run (30)")
    args = parser.parse_args()

    results = []
    runs = range(1, args.runs + 1)
    cases = itertools.product(runs, args.workload or WORKLOADS, args.placer or PLACERS)
    for run, workload, placer in cases:
        result = measure(placer, workload, run, args.seconds)
        results.append(result)
        share, frames = result["fast_share"], result["fast_frames"]
        print(f"{workload:20} {placer:15} {share:6.1%} in {frames:.0f} frames", file=sys.stderr)

    setup = {
        "host": "the lab, which is emulated: shares mean something there, and times do not",
        "memory_mib": MEMORY_MIB,
        "fast_mib": FAST_MIB,
        "seconds": args.seconds,
    }
    print(json.dumps({"version": 1, "setup": setup, "results": results}, indent=2))
    if not all(result["verified"] for result in results):
        sys.exit("error: a guest did not verify its data")


if __name__ == "__main__":
    main()
