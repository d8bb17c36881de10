"""A and B from the state-space objects of other libraries, none of which is imported."""

from __future__ import annotations

import warnings
from itertools import combinations
from typing import Any

from .._standalone.checks import Array, ProjectorError, real


def require_one_order(A: Any, B: Any) -> None:
    """Refuse pandas tables that label the states in two orders, and warn of other labels."""
    axes = [list(axis) for axis in (*getattr(A, "axes", ()), *getattr(B, "axes", ())[:1])]
    for first, second in combinations(axes, 2):
        if first != second and set(first) == set(second):
            raise ProjectorError(
                f"A and B label the states in the order {first} and in the order {second}; "
                "bring them into one, as with A.loc[states, states] and B.loc[states]"
            )
    names = [axis for axis in axes if axis != list(range(len(axis)))]
    if other := next((axis for axis in names if axis != names[0]), None):
        message = f"the labels {names[0]} differ from {other}, and are taken to be in one order"
        warnings.warn(message, stacklevel=4)


def matrices(system: Any) -> tuple[Any, Any]:
    """Return A and B of a continuous-time object of python-control, SciPy or SymPy."""
    if getattr(system, "dt", None) or "Discrete" in type(system).__name__:
        raise ProjectorError(
            "the system is discrete-time, which only runtime.DiscreteProjector takes"
        )
    if hasattr(system, "_drift"):
        raise ProjectorError(
            "this projector has a drift, which its A and B leave out; give A and B, and the drift "
            "separately"
        )
    for A, B in (("state_matrix", "input_matrix"), ("A", "B")):
        if hasattr(system, A) and hasattr(system, B):
            return getattr(system, A), getattr(system, B)
    raise ProjectorError(
        f"B is missing, and a {type(system).__name__} is not a state-space object; give A and B, "
        "or convert a transfer function, which has no states of its own, with tf2ss"
    )


def dense(name: str, value: Any) -> Array:
    """Convert a value, which may be one of SciPy's sparse matrices or arrays, to an array."""
    return real(name, value.toarray() if hasattr(value, "toarray") else value)


def matrix(name: str, value: Any, n: int | None) -> Array:
    """Convert a value to a matrix with n rows, or to a square one if n is None."""
    M = dense(name, value)
    M = M.reshape(-1, 1) if M.ndim < 2 else M
    if M.ndim != 2 or not M.size or len(M) != (n or M.shape[1]):
        need = f"a matrix with {n} rows" if n else "a square matrix"
        raise ProjectorError(f"{name} must be {need}, but its shape is {M.shape}")
    return M


def whole_number(name: str, value: Any, least: int) -> int:
    is_whole = type(value) is int or (not real(name, value).ndim and value == int(value))
    if not is_whole or value < least:
        raise ProjectorError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(value)
