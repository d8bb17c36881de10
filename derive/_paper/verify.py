"""Every finding on the paper, computed afresh."""

from __future__ import annotations

from . import theorems
from .statements import StatementResult, finding, paper

CITATION = (
    'R. S. Burachik, B. I. Caldwell and C. Y. Kaya, "Douglas-Rachford algorithm for '
    'control-constrained minimum-energy control problems"'
)


def verify() -> list[StatementResult]:
    formulas = {statement["name"]: finding(statement) for statement in paper()["statements"]}
    limits = [theorems.limit(entry) for entry in paper()["limits"]]
    return [*theorems.general(), theorems.box(paper()["box"]), *formulas.values(), *limits]
