"""What windowed bits let the papers' policies see of a busy guest."""

import itertools

from . import product
from .figures import table
from .heat import of_oracle
from .section import Json, Options, Rendering, Section, Target

WORKLOADS = ["zipf", "ycsb-a", "ycsb-b", "ycsb-c", "ycsb-f", "ycsb-w"]
GOALS = {"multi-clock": 0.85, "amp": 0.85, "aging": 0.75}
EPOCHS, JUDGED = 30, 5


def run(workload: str, policy: str, memory: str, epochs: int) -> Json:
    """The figures of the last epochs, each of which is a second long."""
    seconds = JUDGED + (0 if policy == "static" else epochs)
    report = product.run(workload, policy=policy, memory=memory, interval=1, duration=seconds)
    spans = product.epochs_of(report)[-JUDGED:]
    moves = product.per_second(product.settled_epochs(report), "promotions", "demotions")
    return {
        "of_oracle": of_oracle(spans),
        "slow_writes": sum(span["slow_write_share"] for span in spans) / len(spans),
        "moves": moves / (report["mem_size_mib"] / 2),
    }


def measure(options: Options) -> Json:
    """Each case once."""
    memory, epochs, workloads = (
        ("128M", 3, ["zipf"]) if options.quick else ("1G", EPOCHS, WORKLOADS)
    )
    cases = [*itertools.product(workloads, [*GOALS, "static"]), ("zipf", "w-hclock")]
    cases += [("uniform", "multi-clock"), ("uniform", "amp")]
    product.tiervm()
    results = product.in_parallel(options.jobs, run, ((*case, memory, epochs) for case in cases))
    runs = {" ".join(case): result for case, result in zip(cases, results, strict=True)}
    return {"memory": memory, "jobs": options.jobs, "workloads": workloads, "runs": runs}


def render(data: Json) -> Rendering:
    """Workloads down, policies across."""
    runs, workloads, policies = data["runs"], data["workloads"], [*GOALS, "static"]
    shares = {p: [runs[f"{w} {p}"]["of_oracle"] for w in workloads] for p in policies}
    targets = [
        Target(
            f"`{policy}` on `zipf` and five YCSB mixes, after {EPOCHS} epochs",
            f"{goal:.0%} of the oracle",
            f"{min(shares[policy]):.0%} to {max(shares[policy]):.0%}",
            min(shares[policy]) >= goal,
        )
        for policy, goal in GOALS.items()
    ]
    writes = runs["zipf w-hclock"]["slow_writes"] / runs["zipf static"]["slow_writes"]
    moves = [runs[f"uniform {policy}"]["moves"] for policy in ["multi-clock", "amp"]]
    targets += [
        Target(
            f"Slow writes of `w-hclock` on `zipf`, after {EPOCHS} epochs",
            "at most 50% of `static`'s",
            f"{writes:.0%}",
            writes <= 0.5,
        ),
        Target(
            "Moves of `multi-clock` and `amp` on `uniform`, once settled",
            "under 0.5% of frames a second",
            ", ".join(f"{share:.2%}" for share in moves),
            max(moves) < 0.005,
        ),
    ]
    rows = [[f"`{w}`", *(f"{shares[p][n]:.0%}" for p in policies)] for n, w in enumerate(workloads)]
    setup = f"Guests of {data['memory']}, {data['jobs']} at a time. Share of the oracle:"
    return Rendering(f"{setup}\n\n{table(['', *(f'`{p}`' for p in policies)], rows)}", targets)


SECTION = Section("bits", "the papers' policies on busy guests", measure, render)
