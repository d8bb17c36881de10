"""A and B from the state-space objects of other libraries, none of which is imported."""

from __future__ import annotations

from typing import Any

from ._standalone.checks import ProjectorError


def matrices(system: Any) -> tuple[Any, Any]:
    """Take a continuous-time object of python-control, SciPy or SymPy."""
    if getattr(system, "dt", None) or "Discrete" in type(system).__name__:
        raise ProjectorError("the system is discrete-time; only continuous time is supported")
    for A, B in (("state_matrix", "input_matrix"), ("A", "B")):
        if hasattr(system, A) and hasattr(system, B):
            return getattr(system, A), getattr(system, B)
    raise ProjectorError(
        f"B is missing, and a {type(system).__name__} is not a state-space object; give A and B, "
        "or convert a transfer function first"
    )
