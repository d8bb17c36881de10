"""Algorithm 1 of Burachik, Caldwell and Kaya, with their numbers for its steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .._standalone.checks import Array

Projection = Callable[[Array], Array]  # A projection may overwrite its argument.


class Iterate(NamedTuple):
    u: Array  # u^(k+1)
    u_tilde: Array  # This lies in B, and is what the algorithm returns.
    change: Array  # u^(k+1) - u^k


def step(project_onto_A: Projection, project_onto_B: Projection, lam: float, u: Array) -> Iterate:
    """Take one step in place, so that only three copies of a long signal exist at once."""
    u_tilde = project_onto_B(lam * u)  # Step 2
    u_hat = project_onto_A(2 * u_tilde - u)  # Step 3
    change = u_hat
    change -= u_tilde
    u += change  # Step 4
    return Iterate(u, u_tilde, change)


def has_converged(iterate: Iterate, epsilon: Any) -> bool:
    """Test the rule of Step 5, that no sample has moved by more than epsilon."""
    return bool((iterate.change <= epsilon).all() and (iterate.change >= -epsilon).all())


def douglas_rachford(
    project_onto_A: Projection,
    project_onto_B: Projection,
    lam: float,
    u: Array,
    stops: Callable[[Iterate], bool],
) -> Iterate:
    """Return the first iterate at which the rule stops. The caller's lam and u are Step 1."""
    while not stops(iterate := step(project_onto_A, project_onto_B, lam, u)):
        del iterate  # This frees its signals before the next are made.
    return iterate
