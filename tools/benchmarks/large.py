"""How soon `heat` sorts a large guest, and how long tracking and moves stall one."""

from . import product
from .heat import of_oracle, within
from .section import Json, Options, Rendering, Section, Target

POLICIES = ["heat", "multi-clock", "w-hclock", "amp"]


def measure_large(options: Options) -> Json:
    """The last five seconds before each of two times."""
    memory, times = ("1G", [5, 10]) if options.quick else ("16G", [30, 120])
    report = product.run("zipf", memory=memory, duration=times[-1])
    shares = [of_oracle(within(report, time - 5, time)) for time in times]
    return {"memory": memory, "times": times, "shares": shares}


def render_large(data: Json) -> Rendering:
    """One target."""
    (early, late), shares = data["times"], data["shares"]
    target = Target(
        f"`heat` on `zipf` at {data['memory']}, after {early} and {late} s",
        "90% and 96% of the oracle",
        ", ".join(f"{share:.1%}" for share in shares),
        shares[0] >= 0.9 and shares[1] >= 0.96,
    )
    return Rendering(targets=[target])


def measure_stalls(options: Options) -> Json:
    """One guest at a time, with an untiered one before and after."""
    memory, seconds = ("128M", 4) if options.quick else ("3G", 20)
    stalled = []
    for policy in ["static", *POLICIES, "static"]:
        interval = {"interval": 1} if policy == "amp" else {}
        report = product.run("zipf", policy=policy, memory=memory, duration=seconds, **interval)
        stalled.append(report["workload"]["latency"]["stalled_share"])
    return {"memory": memory, "untiered": [stalled[0], stalled[-1]], "tiered": stalled[1:-1]}


def render_stalls(data: Json) -> Rendering:
    """One target."""
    untiered = sum(data["untiered"]) / 2
    more = [100 * (share - untiered) for share in data["tiered"]]
    target = Target(
        f"Time in stalls over 1.6 ms on `zipf` at {data['memory']}, once settled",
        "at most 1 point more than untiered",
        ", ".join(
            f"`{policy}` {points:+.1f}" for policy, points in zip(POLICIES, more, strict=True)
        ),
        max(more) <= 1,
    )
    first, last = data["untiered"]
    return Rendering(f"The untiered guests had {first:.1%} and {last:.1%}.", [target])


LARGE = Section("large", "heat on a guest of 16 GiB", measure_large, render_large)
STALLS = Section("stalls", "the guest's time in long stalls", measure_stalls, render_stalls)
