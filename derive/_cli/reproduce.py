"""python -m derive reproduce"""

from __future__ import annotations

import csv
import io
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress

from runtime._solving.plot import pyplot

from .._base import files
from .._base.templates import fill
from .._paper import experiments, figures
from .._paper.experiments import BOUND_FRACTIONS, LAMBDAS, PANELS, Row
from .._paper.problems import PROBLEMS, PUBLISHED
from .._paper.verify import CITATION

_LATE = (0.9, 0.95, 0.98, 0.99, 0.995)
FAST_POINTS = 20_000  # This gives the fast oscillator 200 points in each period.
# This error is put into one sample of one projection. It is text, since the report prints it.
DISTURBANCE = "1e-9"


def run(arguments: Namespace) -> int:
    folder = Path(arguments.output or "reproduction")
    pictures = [folder / f"figure{k}.png" for k in (1, 2, 3)]
    table = folder / "table2.csv"
    report = folder / "report.md"
    force = arguments.force
    for path in (*pictures, table, report):
        files.require_replaceable(path, force)
    pyplot().switch_backend("agg")
    files.write_picture(pictures[0], figures.solutions(PROBLEMS[1], PROBLEMS[3]), force)
    files.write_picture(pictures[1], figures.solutions(PROBLEMS[4]), force)

    with Progress(console=Console(stderr=True)) as progress:
        panels = {
            problem: {x: experiments.iterations(problem, x) for x in experiments.bounds(problem)}
            for problem in progress.track(PANELS, description="Figure 3")
        }
        quick = PANELS[0]._replace(omega0=figures.FAST_OMEGA0)
        fast = {
            x: experiments.iterations(quick, x, figures.SAMPLED, FAST_POINTS)
            for x in panels[PANELS[0]]
        }
        files.write_picture(pictures[2], figures.parameter_curves(panels, fast), force)
        cases = [(problem, points) for points in PUBLISHED for problem in PROBLEMS]
        rows = [
            x
            for case in progress.track(cases, description="Table 2")
            for x in experiments.table_rows(*case)
        ]

    cells = [[*row[:4], *("-" if math.isnan(x) else f"{x:.1e}" for x in row[4:])] for row in rows]
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([Row._fields, *cells])
    files.write(table, stream.getvalue().encode(), force)
    text = fill(
        "reproduction.md.j2",
        citation=CITATION,
        most=experiments.MAX_CURVE_ITERATIONS,
        shares=", ".join(f"{share:.0%}" for share in BOUND_FRACTIONS),
        seconds=f"{experiments.IPOPT_SECONDS:g}",
        rows=cells,
        **_anomaly(panels[PROBLEMS[3]]),
    )
    files.write(report, files.stamped(text, "<!-- {} -->").encode(), force)
    print("\n".join(f"wrote {path}" for path in (*pictures, table, report)))
    return 0


def _anomaly(curves: figures.Curves) -> dict[str, Any]:
    """Tabulate the counts of iterations for lambda near 1, which the paper asks about."""
    problem = PROBLEMS[3]
    *active, free = (
        (bound, counts[np.isin(LAMBDAS, _LATE)]) for bound, counts in list(curves.items())[2:]
    )
    rows = [(f"bound {bound:g}", counts) for bound, counts in active] + [
        ("no active bound", free[1])
    ]
    disturbed = np.array([experiments.disturbed(problem, lam, float(DISTURBANCE)) for lam in _LATE])
    rows.append((f"the same, with one error of {DISTURBANCE}", disturbed))
    over = f"over {experiments.MAX_CURVE_ITERATIONS}"
    return {
        "lambdas": _LATE,
        "anomaly": [(name, [f"{x:.0f}" if x > 0 else over for x in row]) for name, row in rows],
        "jumps": not (np.diff(free[1]) <= 0).all(),
        "climbs": all(not counts[-1] <= counts[0] for _, counts in active),
    }
