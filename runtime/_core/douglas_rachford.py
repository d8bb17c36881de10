"""Algorithm 1 of Burachik, Caldwell and Kaya, with their numbers for its steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._standalone.checks import Array

Projection = Callable[[Array], Array]


class Iterate(NamedTuple):
    u_tilde: Array  # lies in B, and is what the algorithm returns
    reflected: Array  # what was projected onto A
    change: Array  # u^(k+1) - u^k


def douglas_rachford(
    project_onto_A: Projection, project_onto_B: Projection, lam: float, u: Array
) -> Iterator[Iterate]:
    """The iterates, without end. Step 1 is the caller's choice of lam, u and epsilon."""
    while True:
        u_tilde = project_onto_B(lam * u)  # Step 2
        reflected = 2 * u_tilde - u
        u_hat = project_onto_A(reflected)  # Step 3
        change = u_hat - u_tilde
        u = u + change  # Step 4
        yield Iterate(u_tilde, reflected, change)


def has_converged(iterate: Iterate, epsilon: Any) -> bool:
    """Step 5: no sample has moved by more than epsilon."""
    return bool((np.abs(iterate.change) <= epsilon).all())
