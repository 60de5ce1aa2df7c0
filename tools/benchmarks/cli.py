"""The command line, and the files that keep results."""

import argparse
import json
import os
import platform
import re
import time
from pathlib import Path

from . import (
    ablation,
    bits,
    delegated,
    footprint,
    heat,
    large,
    matrix,
    page,
    programs,
    recovery,
    restore,
    sharing,
    slowed,
    throughput,
)
from .product import REPO, TARGET, BenchError, say
from .section import Options, Section

VERSION = 1
DOCS = REPO / "docs"
SECTIONS = [
    programs.SECTION,
    slowed.SECTION,
    heat.SECTION,
    recovery.SECTION,
    large.LARGE,
    large.STALLS,
    bits.SECTION,
    ablation.SECTION,
    matrix.SECTION,
    throughput.TIERING,
    throughput.NATIVE,
    delegated.STALL,
    sharing.SECTION,
    footprint.SECTION,
    restore.SECTION,
    delegated.POLICIES,
    delegated.SOAK,
    delegated.DAMON,
    delegated.PEERS,
    delegated.LINUX,
]


def count(text: str) -> int:
    """A whole number from 1."""
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse() -> argparse.Namespace:
    """Reads the command line."""
    parser = argparse.ArgumentParser(
        prog="tools/bench",
        description="Measures the figures of docs/performance.md and benchmarks.md, and writes them.\n"
        "Results are kept as JSON in target/bench/. Run it on a quiet machine.",
        epilog="sections:\n" + "\n".join(f"  {s.name:<11} {s.summary}" for s in SECTIONS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="what to measure; by default, everything")
    add("--quick", action="store_true", help="a short trial; writes only to target/bench/quick/")
    add("--render", action="store_true", help="measure nothing, and write the page from the JSON")
    add("--runs", type=count, help="how often to run each thing that is compared")
    add = parser.add_argument_group("the matrix, and other grids").add_argument
    add("--memory", default="512M", help="the size of each guest (%(default)s)")
    add("--speedup", type=count, default=5, help="what all times are divided by (%(default)s)")
    add("--quota", dest="quotas", type=count, action="append", default=[], help="in per cent (25)")
    add("--jobs", type=count, default=2, help="the guests that run at a time (%(default)s)")
    add("--workload", dest="workloads", action="append", default=[], help="only this; repeatable")
    add("--policy", dest="policies", action="append", default=[], help="only this; repeatable")
    arguments = parser.parse_intermixed_args()
    names = [section.name for section in SECTIONS]
    for name in set(arguments.sections) - set(names):
        parser.error(f"there is no section {name!r}; choose from {', '.join(names)}")
    return arguments


def describe_host() -> str:
    """The hardware and the kernel."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    kernel = ".".join(platform.release().split(".")[:2])
    kvm = ", software KVM (PVM)" if Path("/sys/module/kvm_pvm").exists() else ""
    return f"{os.cpu_count()} CPUs of {model[1] if model else 'x86-64'}, Linux {kernel}{kvm}"


def measure(section: Section, options: Options, file: Path) -> None:
    """Measures one section, and keeps the result in `file`."""
    say(f"measuring {section.name}")
    began = time.monotonic()
    data = section.measure(options)
    file.write_text(json.dumps({"version": VERSION, "host": describe_host(), "data": data}))
    say(f"{section.name} took {time.monotonic() - began:.0f} s")


def render(section: Section, file: Path, out: Path) -> None:
    """Writes the result in `file` into the pages in `out`, and prints its targets."""
    result = json.loads(file.read_text())
    if result.get("version") != VERSION:
        raise BenchError(f"{file} is not of version {VERSION}; measure it again")
    rendering = section.render(result["data"])
    origin = f"<sub>`tools/bench {section.name}`, on {result['host']}.</sub>"
    page.update(out, section.name, rendering, origin)
    for target in rendering.targets:
        verdict = "met   " if target.met else "MISSED"
        print(f"{verdict} {target.measure}: {target.result} (target: {target.goal})", flush=True)


def main() -> int:
    """Fails if a section could not be measured; a missed target is a result like any other."""
    arguments = vars(parse())
    chosen, only_render = arguments.pop("sections"), arguments.pop("render")
    options = Options(**arguments)
    # Figures from a trial or from a part of the matrix must not pass for the real ones.
    is_trial = options.quick or bool(options.workloads or options.policies)
    folder = TARGET / "bench" / ("quick" if is_trial else "")
    folder.mkdir(parents=True, exist_ok=True)
    out = folder if is_trial else DOCS
    for name in page.PAGES:
        (out / name).write_text((DOCS / name).read_text())

    failed = []
    for section in SECTIONS:
        file = folder / f"{section.name}.json"
        if section.name not in chosen and (chosen or (only_render and not file.exists())):
            continue
        try:
            if not only_render:
                measure(section, options, file)
            render(section, file, out)
        except (BenchError, OSError) as error:
            say(f"error: {section.name}: {error}")
            failed.append(section.name)
        except KeyboardInterrupt:
            return 130
    say(f"wrote {out}" + (f"; failed: {', '.join(failed)}" if failed else ""))
    return 1 if failed else 0
