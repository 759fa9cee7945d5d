"""Line charts as inline SVG, drawn by Matplotlib."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

from ...system.extras import require

matplotlib = require("matplotlib", "report")
markupsafe = require("markupsafe", "report")

_COLOURS = ("#1f5fa8", "#d9822b", "#2f8f6b", "#b5446e", "#6b7280", "#7c5cbf")
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "invbatch",
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3af",
    "axes.grid": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "date.converter": "concise",
}


def _short(value: float, _: int) -> str:
    size, suffix = next(
        (
            pair
            for pair in ((1e9, "bn"), (1e6, "M"), (1e3, "k"))
            if abs(value) >= 10 * pair[0] or abs(value) >= pair[0] > 1e3
        ),
        (1, ""),
    )
    return f"{value / size:,.6g}{suffix}"


def line_chart(
    x: Sequence[Any],
    lines: Mapping[str, Any],
    x_label: str,
    y_label: str,
    mark: tuple[float, float] | None = None,
    percent: str = "",
    top: float | None = None,
) -> Any:
    """Return a chart of some lines as SVG. `mark` is where this plan stands.

    `percent` names the axes, x or y, that show shares.
    """
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(4.8, 3.2), layout="constrained")
        axes = figure.subplots()
        for (name, values), colour in zip(lines.items(), _COLOURS, strict=False):
            axes.plot(x, values, label=name, color=colour, linewidth=2 if colour == _COLOURS[0] else 1.4)
        if mark:
            axes.plot(*mark, "o", color="#111827", markersize=7, label="this plan", zorder=5)
        for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
            if name == "y" or isinstance(x[0], float):
                axis.set_major_locator(MaxNLocator(5))
                axis.set_major_formatter(
                    FuncFormatter((lambda value, _: f"{100 * value:.6g}%") if name in percent else _short)
                )
        axes.set(xlabel=x_label, ylabel=y_label)
        if top:
            axes.set_ylim(0, top)
        if mark or len(lines) > 1:
            figure.legend(
                loc="outside upper center",
                ncols=3 if max(map(len, lines)) < 16 else 2,
                handlelength=1.2,
                columnspacing=1,
            )
        buffer = io.StringIO()
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = buffer.getvalue()
    return markupsafe.Markup(
        svg[svg.index("<svg") :].replace("<svg", f'<svg role="img" aria-label="{y_label} against {x_label}"', 1)
    )
