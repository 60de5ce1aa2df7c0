"""The policies on the traces of eight real programs."""

import itertools
from statistics import mean, median

from . import catalog, product
from .figures import table
from .section import Json, Options, Rendering, Section, Target

POLICIES = ["heat", "multi-clock", "w-hclock", "amp", "static"]
QUOTAS = [10, 25]
SECONDS = 16
# At its own 5 s, `amp` would still be warming up.
INTERVALS = {"amp": {"interval": "500ms"}}


def run(program: catalog.Program, quota: int, policy: str, seconds: int) -> Json:
    """One replay. `static` has nothing to settle."""
    report = product.run(
        f"replay,trace={str(catalog.trace_of(program)).replace(',', ',,')}",
        memory=f"{program.memory_mib + 2}M",
        fast=f"{quota}%",
        policy=policy,
        duration=seconds // 4 if policy == "static" else seconds,
        **INTERVALS.get(policy, {}),
    )
    shares = {k: report["workload"][k] for k in ["fast_share", "oracle_share", "best_fixed_share"]}
    return {"program": program.name, "quota": quota, "policy": policy, **shares}


def measure(options: Options) -> Json:
    """Traces what is not cached yet, and then replays."""
    programs = [p for p in catalog.PROGRAMS if p.name in options.workloads or not options.workloads]
    policies, seconds = options.policies or POLICIES, SECONDS
    if options.quick:
        programs, policies, seconds = programs[:1], policies[:2], 4
    product.in_parallel(options.jobs, catalog.trace_of, zip(programs))
    product.tiervm()
    cases = itertools.product(options.repeats(1), programs, QUOTAS, policies, [seconds])
    runs = product.in_parallel(options.jobs, run, (case[1:] for case in cases))
    return {"seconds": seconds, "jobs": options.jobs, "runs": runs}


def render(data: Json) -> Rendering:
    """Programs down, policies across, and the targets on those that nothing was tuned on."""
    runs = data["runs"]
    policies = list(dict.fromkeys(run["policy"] for run in runs))
    programs = [p for p in catalog.PROGRAMS if any(run["program"] == p.name for run in runs)]

    def share(program: catalog.Program, quota: int, policy: str, key: str = "fast_share") -> float:
        case = (program.name, quota, policy)
        return median(
            float(r[key]) for r in runs if (r["program"], r["quota"], r["policy"]) == case
        )

    def cell(program: catalog.Program, policy: str, key: str = "fast_share") -> str:
        return " / ".join(f"{100 * share(program, quota, policy, key):.0f}" for quota in QUOTAS)

    def of_best_fixed(policy: str) -> list[float]:
        cases = itertools.product((p for p in programs if not p.for_tuning), QUOTAS)
        return [share(*case, policy) / share(*case, policy, "best_fixed_share") for case in cases]

    rows = [
        [
            f"{program.name}{' (tuning)' if program.for_tuning else ''}: {program.summary}",
            *(cell(program, policy) for policy in policies),
            *(cell(program, policies[0], key) for key in ["best_fixed_share", "oracle_share"]),
        ]
        for program in programs
    ]
    targets = []
    for policy, goal, least in [("heat", 0.9, 0.75), ("multi-clock", 0.65, 0.0)]:
        if policy in policies and (shares := of_best_fixed(policy)):
            targets.append(
                Target(
                    f"`{policy}` on the four reporting programs, against the best fixed placement",
                    f"mean {goal:.0%}" + (f", none under {least:.0%}" if least else ""),
                    f"mean {mean(shares):.0%}, least {min(shares):.0%}",
                    mean(shares) >= goal and min(shares) >= least,
                )
            )
    setup = (
        f"Per cent of misses in fast memory, with {QUOTAS[0]} / {QUOTAS[1]}% of memory fast. "
        f"Runs of {data['seconds']} s, {data['jobs']} at a time."
    )
    header = ["Program", *(f"`{policy}`" for policy in policies), "Best fixed", "Oracle"]
    return Rendering(f"{setup}\n\n{table(header, rows)}", targets)


SECTION = Section("programs", "policies on the traces of real programs", measure, render)
