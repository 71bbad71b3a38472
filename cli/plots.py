"""Plots of load and F against memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import groupby
from math import log10
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..errors import InputError
from ..schemes.bounds import lower_bound
from ..schemes.candidate import Candidate
from ..schemes.registry import CONSTRUCTIONS

# A scheme looks the same in every plot. Many curves coincide, so the markers are open and differ.
_COLOURS = "#d62728 #7f7f7f #e377c2 #1f77b4 #8c564b #2ca02c #9467bd #ff7f0e #393b79 #17becf #637939 #bcbd22 #ad494a #006d5b".split()  # fmt: skip
_STYLES = dict(zip([*CONSTRUCTIONS, "search"], zip(_COLOURS, "o.ps^DvXP<>x+*", strict=True), strict=True))  # fmt: skip


@contextmanager
def figure(path: Path, width: float) -> Iterator[Figure]:
    """A figure that is saved to `path` at the end. The same data gives the same file."""
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"a plot's name must end in .png or .svg, unlike {path}")
    settings = {"svg.hashsalt": "ringcast", "svg.fonttype": "none", "axes.grid": True, "grid.alpha": 0.3}
    with matplotlib.rc_context(settings):
        drawing = Figure(figsize=(width, 4.6), layout="constrained")
        yield drawing
        drawing.savefig(path, dpi=150, metadata={"Date": None})


def plot_ring(path: Path, users: int, access: int, found: list[Candidate]) -> None:
    with figure(path, 12) as drawing:
        left, right = drawing.subplots(1, 2)
        draw_loads(left, users, access, found)
        draw_packets(right, found)
        drawing.suptitle(f"K = {users}, L = {access}")
        drawing.legend(*left.get_legend_handles_labels(), loc="outside right center")


def draw_loads(axes: Axes, users: int, access: int, found: list[Candidate]) -> None:
    _draw(axes, found, [float(each.load) for each in found])
    memories = [Fraction(copies, users) for copies in range(1 - users // -access)]
    memories = [*memories[: -1 : len(memories) // 200 + 1], memories[-1]]
    bounds = [float(lower_bound(users, access, memory)) for memory in memories]
    axes.plot(list(map(float, memories)), bounds, "k--", linewidth=1, label="lower bound")
    # Loads span decades and end at zero.
    axes.set_yscale("symlog", linthresh=1, linscale=0.6, subs=range(2, 10))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(0, 1.2 * users)
    axes.set_ylabel("Load R, in files (logarithmic above 1)")


def draw_packets(axes: Axes, found: list[Candidate]) -> None:
    # F can pass the largest float, so the exponent is what is plotted.
    _draw(axes, found, [log10(each.packets) for each in found])
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda exponent, _: f"$10^{{{exponent:g}}}$"))
    axes.set_ylabel("Packets in a file, F")


def _draw(axes: Axes, found: list[Candidate], values: list[float]) -> None:
    for name, curve in groupby(zip(found, values, strict=True), key=lambda pair: pair[0].name):
        memories, heights = zip(*((float(each.memory), y) for each, y in curve), strict=True)
        colour, marker = _STYLES[name]
        ours = name in ("cma-nhsdp", "search")
        axes.plot(
            memories,
            heights,
            label=name,
            color=colour,
            marker=marker,
            markersize=5,
            markevery=len(memories) // 40 + 1,
            markerfacecolor=colour if ours else "none",
            linewidth=1.8 if ours else 0.9,
            zorder=3 if ours else 2,
        )
    axes.set_xlabel("Memory M/N")
