"""SVG plots of shares from 0 to 1, legible on light and dark pages alike."""

from collections.abc import Mapping, Sequence
from html import escape

WIDTH, HEIGHT = 760, 340
LEFT, RIGHT, TOP, BOTTOM = 52, 744, 62, 296
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7"]
REFERENCE = "oracle"


def bars(title: str, labels: Sequence[str], series: Mapping[str, Sequence[float]]) -> str:
    """A group of bars for each label."""
    pitch = (RIGHT - LEFT) / len(labels)
    width = pitch * 0.8 / len(series)
    marks = []
    for group, label in enumerate(labels):
        marks.append(_text(LEFT + (group + 0.5) * pitch, BOTTOM + 18, label, "middle", size=10))
        for place, (name, shares) in enumerate(series.items()):
            x, y = LEFT + (group + 0.1) * pitch + place * width, _y(shares[group])
            marks.append(
                f'<rect x="{x:.1f}" y="{y:.1f}" width="{width - 1:.1f}" '
                f'height="{BOTTOM - y:.1f}" fill="{_colour(name, place)}"/>'
            )
    return _figure(title, list(series), marks)


def lines(title: str, x_label: str, series: Mapping[str, Sequence[Sequence[float]]]) -> str:
    """A line through each series of (x, share) points."""
    end = max(x for points in series.values() for x, _ in points)

    def across(x: float) -> float:
        return LEFT + (RIGHT - LEFT) * x / end

    ticks = range(0, int(end) + 1, max(1, round(end / 8)))
    marks = [_text(across(tick), BOTTOM + 18, str(tick), "middle") for tick in ticks]
    marks.append(_text((LEFT + RIGHT) / 2, BOTTOM + 36, x_label, "middle"))
    for place, (name, points) in enumerate(series.items()):
        path = " ".join(f"{across(x):.1f},{_y(share):.1f}" for x, share in points)
        dashes = ' stroke-dasharray="5 4"' if name == REFERENCE else ""
        marks.append(
            f'<polyline points="{path}" fill="none" stroke="{_colour(name, place)}" '
            f'stroke-width="2"{dashes}/>'
        )
    return _figure(title, list(series), marks)


def _y(share: float) -> float:
    return BOTTOM - (BOTTOM - TOP) * share


def _colour(name: str, place: int) -> str:
    return "#555" if name == REFERENCE else COLOURS[place % len(COLOURS)]


def _text(x: float, y: float, text: str, anchor: str = "start", size: int = 12) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} font-size="{size}">{escape(text)}</text>'


def _figure(title: str, names: Sequence[str], marks: Sequence[str]) -> str:
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}"',
        'font-family="sans-serif" fill="#222" role="img">',
        f"<title>{escape(title)}</title>",
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="#fff"/>',
        _text(LEFT, 22, title, size=14),
    ]
    for place, name in enumerate(names):
        x = LEFT + 130 * place
        parts.append(f'<rect x="{x}" y="35" width="12" height="12" fill="{_colour(name, place)}"/>')
        parts.append(_text(x + 17, 45, name))
    for quarter in range(5):
        y = _y(quarter / 4)
        parts.append(f'<path d="M{LEFT} {y:.1f}H{RIGHT}" stroke="#ddd"/>')
        parts.append(_text(LEFT - 6, y + 4, f"{quarter * 25}%", "end"))
    return "\n".join([*parts, *marks, "</svg>\n"])
