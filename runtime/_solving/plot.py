"""The picture of a result."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.projections import Ball, Bounds
from .._posing.problem import Problem
from .._standalone.checks import Array, ProjectorError

_LIMIT = {"linestyle": "--", "linewidth": 0.8}
FLAT_STATE = 1e-12  # A state this much smaller than the largest is not magnified.
# A curve has so many even points, besides the switches and the points near the ends.
EVEN_POINTS = 2001
# Points at these fractions of the horizon from each end show fast transients.
END_FRACTIONS = 2.0 ** (-np.arange(8, 30, 0.5))
MAX_SWITCH_LINES = 40  # More switches than this are drawn as short ticks.
TICK_HEIGHT = 0.03  # A tick takes this fraction of the height of the axes.
MAX_LABELS = 12  # With more curves there is no legend, and so no state is magnified.


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "a plot needs Matplotlib: pip install 'derive-projectors[plot]'"
        ) from None
    return plt


def draw(result: Any, problem: Problem, ax: Any) -> Any:
    if problem.shape:
        raise ProjectorError("plot draws one problem, not a batch; solve that member by itself")
    if ax is None:
        ax = pyplot().subplots(2, 1, sharex=True, figsize=(8, 6), layout="constrained")[1]
    axes = np.ravel(ax)
    switches = result.switch_times
    start, end = result.time[[0, -1]]
    layers = (end - start) * END_FRACTIONS
    t = np.unique(
        np.r_[np.linspace(start, end, EVEN_POINTS), start + layers, end - layers, switches]
    )
    if problem.steps:
        t = result.time if problem.is_discrete else np.union1d(t, result.time)
        _inputs(axes[0], result.time, result.inputs, problem.bounds, "steps-post")
    else:
        _inputs(axes[0], t, result.control(t), problem.bounds, "default")
    if switches.size:
        marks = {"transform": axes[0].get_xaxis_transform(), "color": "0.8", "zorder": 0}
        height = 1 if switches.size <= MAX_SWITCH_LINES else TICK_HEIGHT
        axes[0].vlines(switches, 0, height, linewidth=0.7, label="switch", **marks)
    title = f"cost {result.cost:.6g}" if result.success else "not a solution"
    axes[0].set(ylabel="control", title=f"{result.status}: {title}")
    if len(axes) > 1:
        _states(axes[1], t, result.state(t), problem)
    axes[-1].set(xlabel="time", xlim=(start, end))
    for axis in axes:
        legend = {label: x for x, label in zip(*axis.get_legend_handles_labels(), strict=True)}
        if len(legend) <= MAX_LABELS:
            axis.legend(
                legend.values(), legend, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
            )
    return ax


def _inputs(axis: Any, t: Array, u: Array, bounds: Bounds, style: str) -> None:
    lines = axis.plot(t, u.T, label=_names("u", len(u)), drawstyle=style)
    if isinstance(bounds, Ball):
        axis.plot(t, np.linalg.norm(u, axis=0), color="black", label="$|u|$", drawstyle=style)
        axis.axhline(bounds.extent, color="0.3", label="radius", **_LIMIT)
        return
    shared = all((side == side[0]).all() for side in bounds)
    for i, line in enumerate(lines[:1] if shared else lines):
        for level in filter(np.isfinite, (bounds.lower[i, 0], bounds.upper[i, 0])):
            axis.axhline(
                level, color="0.3" if shared else line.get_color(), label="bound", **_LIMIT
            )


def _states(axis: Any, t: Array, x: Array, problem: Problem) -> None:
    """States far smaller than the largest are magnified, by the power of ten in their label."""
    names = _names("x", len(x))
    sizes = np.abs(x).max(axis=1)
    for i, (name, row, size) in enumerate(zip(names, x, sizes, strict=True)):
        power = (
            int(np.log10(sizes.max() / size))
            if size > FLAT_STATE * sizes.max() and len(x) <= MAX_LABELS
            else 0
        )
        label = rf"$10^{{{power}}}\,{name[1:]}" if power else name
        (line,) = axis.plot(t, row * 10.0**power, ".-" if problem.is_discrete else "-", label=label)
        for level in filter(np.isfinite, [side[i, 0] for side in problem.state_bounds or ()]):
            axis.axhline(level * 10.0**power, color=line.get_color(), label="bound", **_LIMIT)
        passed = [(time, state[i]) for time, state in problem.waypoints if not np.isnan(state[i])]
        if passed:
            times, values = np.transpose(passed)
            marks = {"color": line.get_color(), "markerfacecolor": "white", "label": "waypoint"}
            axis.plot(times, values * 10.0**power, "o", **marks)
    axis.set(ylabel="states")


def _names(letter: str, count: int) -> list[str]:
    return [f"${letter}_{{{i + 1}}}$" if count > 1 else f"${letter}$" for i in range(count)]
