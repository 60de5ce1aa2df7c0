"""Runs Debian's own benchmarks in a Linux guest under several policies, and prints JSON."""

import argparse
import itertools
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

LAB = Path(__file__).resolve().parent.parent / "lab"
POLICIES = ["multi-clock", "w-hclock", "amp", "heat"]
MACHINE = ["--memory", "512M", "--vcpus", "2", "--fast", "25%"]
LAB_FLAGS = ["--tier", "dram", "--tier", "dax:/dev/dax0.0", "--append", "mitigations=off"]


class Benchmark(NamedTuple):
    """A script that runs for about $1 seconds, and where its output gives a rate."""

    script: str
    rate: str
    unit: str


BENCHMARKS = {
    "redis": Benchmark(
        """redis-server --daemonize yes --save ''
        until redis-cli ping; do sleep 1; done
        end=$(($(date +%s) + $1))
        while [ "$(date +%s)" -lt $end ]; do
            redis-benchmark --csv -t set,get -n 10000 -r 40000 -d 4096 -P 16 -c 4
        done""",
        r'"GET","([\d.]+)"',
        "GET/s",
    ),
    "memcached": Benchmark(
        """memcached -d -u nobody -m 256
        until nc 127.0.0.1 11211 </dev/null; do sleep 1; done
        memcaslap -s 127.0.0.1:11211 -t "$1s" -X 16384 -v 1 | tee out
        grep -qx 'verify_failed: 0' out""",
        r"Run time: .* TPS: (\d+)",
        "ops/s",
    ),
    "sysbench": Benchmark(
        """sysbench memory --memory-block-size=256M --memory-total-size=0 \
            --memory-access-mode=rnd --rand-type=pareto --time="$1" run""",
        r"\(([\d.]+) MiB/sec\)",
        "MiB/s",
    ),
    "stress-ng": Benchmark(
        """stress-ng --vm 1 --vm-bytes 256M --verify --metrics-brief --timeout "$1" 2>&1""",
        r"\] vm +(?:[\d.]+ +){4}([\d.]+)",
        "bogo ops/s",
    ),
}


def measure(args: argparse.Namespace, name: str, policy: str) -> dict[str, Any]:
    """Boots a guest for one benchmark under one policy."""
    benchmark = BENCHMARKS[name]
    # Only the target folder is shared with the lab.
    with tempfile.TemporaryDirectory(dir=args.tiervm.parent) as folder:
        report_path = Path(folder, "report.json")
        command = [args.tiervm, "exec", *MACHINE, "--policy", policy, "--report", report_path]
        if args.tier:
            command += [f"--tier={tier}" for tier in args.tier]
        else:
            command = [LAB, f"--timeout={args.seconds + 1800}", *command, *LAB_FLAGS]
        command += ["--", "sh", "-ec", benchmark.script, name, str(args.seconds)]
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
        )
        rates = re.findall(benchmark.rate, done.stdout)
        if done.returncode != 0 or not rates:
            sys.exit(f"{done.stdout}{done.stderr}error: {name} failed under {policy}")
        report = json.loads(report_path.read_text())
    result = {"benchmark": name, "policy": policy, "rate": float(rates[-1]), "unit": benchmark.unit}
    return result | {key: report[key] for key in ["epochs", "promotions", "demotions"]}


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/linux-runs", description=__doc__)
    parser.add_argument("tiervm", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--benchmark", action="append", choices=BENCHMARKS, help="default: all")
    parser.add_argument("--policy", action="append", help=f"default: {' '.join(POLICIES)}")
    parser.add_argument("--seconds", type=int, default=60, help="the length of each run (60)")
    parser.add_argument("--tier", action="append", help="run on this host's tiers, not in the lab")
    parser.add_argument("--quick", action="store_true", help="five seconds of each under heat")
    args = parser.parse_args()
    if args.quick:
        args.policy, args.seconds = ["heat"], 5

    results = []
    for name, policy in itertools.product(args.benchmark or BENCHMARKS, args.policy or POLICIES):
        results.append(measure(args, name, policy))
        line = "{benchmark:10} {policy:12} {rate:10.1f} {unit:11} {promotions} up, {demotions} down"
        print(line.format_map(results[-1]), file=sys.stderr)

    host = "this host" if args.tier else "the lab, which is emulated: its rates compare nothing"
    setup = {"host": host, "machine": " ".join(MACHINE), "seconds": args.seconds}
    print(json.dumps({"version": 1, "setup": setup, "results": results}, indent=2))


if __name__ == "__main__":
    main()
