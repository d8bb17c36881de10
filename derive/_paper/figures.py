"""The paper's three figures, redrawn."""

from __future__ import annotations

from typing import Any

from runtime._solving.plot import pyplot
from runtime._standalone.checks import Array

from .experiments import LAMBDAS, MAX_CURVE_ITERATIONS, exact
from .problems import Problem

Curves = dict[float, Array]  # Each bound maps to its counts of iterations.
FAST_OMEGA0 = 100  # The dots in the first panel of Figure 3 are for this frequency.
SAMPLED = LAMBDAS[3::10]  # Those dots are drawn at these values of lambda.


def _title(problem: Problem) -> str:
    if problem.omega0 is None:
        return "manipulator"
    return rf"$\omega_0 = {problem.omega0}$, $\zeta = {problem.zeta:g}$"


def solutions(*problems: Problem) -> Any:
    """Plot the control above the states, with a column for each problem."""
    figure, axes = pyplot().subplots(
        2, len(problems), figsize=(1 + 6 * len(problems), 6), layout="constrained", squeeze=False
    )
    for problem, column in zip(problems, axes.T, strict=True):
        exact(problem).plot(column)
        column[0].set(xlabel="time", xlim=column[1].get_xlim())
        column[0].set_title(rf"{_title(problem)}, $|u| \leq$ {problem.bound:g}")
    return figure


def parameter_curves(panels: dict[Problem, Curves], fast: Curves) -> Any:
    figure, axes = pyplot().subplots(3, 2, figsize=(13, 11), layout="constrained")
    for axis, letter, (problem, curves) in zip(axes.flat, "abcde", panels.items(), strict=False):
        for bound, counts in curves.items():
            (line,) = axis.plot(LAMBDAS, counts, label=f"{bound:g}")
            if letter == "a":
                axis.plot(SAMPLED, fast[bound], "o", color=line.get_color(), markersize=4)
        dots = rf" (dots: $\omega_0 = {FAST_OMEGA0}$)" if letter == "a" else ""
        axis.set_title(rf"({letter}) {_title(problem)}{dots}, $\varepsilon$ = {problem.tol:g}")
        axis.set(
            xlabel=r"$\lambda$",
            ylabel="iterations",
            xlim=(0, 1),
            ylim=(2, MAX_CURVE_ITERATIONS),
            yscale="log",
        )
        axis.legend(title="bound", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.flat[-1].remove()
    return figure
