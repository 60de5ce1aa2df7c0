"""Writes results into the marked blocks of the page, and leaves the prose around them alone."""

import re
from pathlib import Path

from .figures import row, table
from .product import BenchError
from .section import Rendering, Target


def update(page: str, name: str, rendering: Rendering, origin: str) -> str:
    """`page` with the block of section `name` and its rows of the table of targets replaced."""
    page = _replace(page, name, f"{rendering.text}\n\n{origin}".strip())
    return _replace(page, "targets", _merge(_block(page, "targets")[1], rendering.targets))


def save_plots(folder: Path, rendering: Rendering) -> None:
    """Writes the plots to where the page's links lead."""
    for name, svg in rendering.plots.items():
        (folder / "plots").mkdir(exist_ok=True)
        (folder / "plots" / name).write_text(svg)


def _merge(old: str, targets: list[Target]) -> str:
    """Keeps the rows of sections that were not measured this time."""
    rows = {line.split("|")[1].strip(): line for line in old.strip().splitlines()[2:]}
    for target in targets:
        met = "yes" if target.met else "**no**"
        rows[target.measure] = row([target.measure, target.goal, target.result, met])
    return "\n".join([table(["Measure", "Target", "Result", "Met"], []), *rows.values()])


def _block(page: str, name: str) -> re.Match[str]:
    found = re.search(rf"<!-- bench: {name} -->\n(.*?)<!-- end -->", page, re.DOTALL)
    if not found:
        raise BenchError(f"the page has no block marked <!-- bench: {name} -->")
    return found


def _replace(page: str, name: str, text: str) -> str:
    start, end = _block(page, name).span(1)
    return f"{page[:start]}\n{text}\n\n{page[end:]}"
