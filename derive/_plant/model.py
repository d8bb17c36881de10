"""The record of a system, which the reader hands to every later stage."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from .._base.errors import DeriveError
from .balls import Point, value

T, TF, TAU = sp.symbols("t tf tau")


@dataclass(frozen=True)
class Model:
    """x' = A x + B u + drift + N w on [0, tf], where w is white noise of unit density.

    Its symbols are plain: `assumptions` says what holds.
    """

    A: sp.ImmutableMatrix
    B: sp.ImmutableMatrix
    tf: sp.Expr  # This is infinite if only the stationary limits are wanted.
    assumptions: tuple[sp.Rel, ...]
    fixed: Mapping[str, sp.Expr]  # These parameters were given values.
    name: str = "system"
    has_input: bool = True  # If no B was given, it is a column of zeros.
    # These name the states and the inputs, if the system came from equations.
    states: tuple[sp.Expr, ...] = ()
    inputs: tuple[sp.Expr, ...] = ()
    options: tuple[str, ...] = ()  # The system's file holds these options for `solve`.
    drift: sp.ImmutableMatrix | None = None  # This is a column, unless it would be zero.
    noise: sp.ImmutableMatrix | None = None  # This is N. If none was given, B takes its place.
    noises: tuple[sp.Expr, ...] = ()  # These name the entries of w, as `inputs` names those of u.

    @property
    def n(self) -> int:
        return self.A.rows

    @property
    def m(self) -> int:
        return self.B.cols

    @property
    def is_stationary(self) -> bool:
        return self.tf == sp.oo

    @property
    def matrices(self) -> dict[str, sp.ImmutableMatrix]:
        """These are A and B, and then the drift and the noise if there are any."""
        matrices = {"A": self.A, "B": self.B, "drift": self.drift, "noise": self.noise}
        return {name: M for name, M in matrices.items() if M is not None}

    @property
    def entries(self) -> sp.Tuple:
        return sp.Tuple(*(x for M in self.matrices.values() for x in M))

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """These are the free symbols by name, with tf last."""
        symbols = self.entries.free_symbols | self.tf.free_symbols
        return tuple(sorted(symbols, key=lambda symbol: (symbol == TF, symbol.name)))

    @property
    def symbols(self) -> set[sp.Symbol]:
        """These are the parameters, and any other symbols that the assumptions mention."""
        return set(self.parameters).union(*(r.free_symbols for r in self.assumptions))

    @property
    def names(self) -> dict[str, tuple[sp.Expr, ...]]:
        """These are the states, inputs, noises and parameters, as far as there are any."""
        parameters = tuple(sorted(self.entries.free_symbols, key=str))
        kinds = {"States": self.states, "Inputs": self.inputs, "Noises": self.noises}
        kinds["Parameters"] = parameters
        return {kind: names for kind, names in kinds.items() if names}

    def without_noise(self) -> Model:
        """Return the system that a projector steers, which is that of the mean."""
        return replace(self, noise=None, noises=())

    def require_no_options(self, keys: Iterable[str], output: str) -> None:
        """Refuse an output that one of these options of the system's file would change."""
        if found := [key for key in keys if key in self.options]:
            raise DeriveError(
                f"{output} would ignore {', '.join(found)} from the system's file. Use solve, or "
                "take that out of the file"
            )

    def is_real_at(self, point: Point) -> bool:
        return all(value(x, point).imag == 0 for x in self.entries)


def step_matrices(model: Model) -> dict[str, str]:
    """Map those of Bd, cd and Qd that a system has to their names in its formulas."""
    found = {"Bd": "input_matrix"} if model.has_input else {}
    found |= {} if model.drift is None else {"cd": "offset"}
    if model.has_input or model.noise is not None:
        found["Qd"] = "gramian" if model.noise is None else "covariance"
    return found


class EndStates(NamedTuple):
    x0: tuple[sp.Expr, ...]
    xf: tuple[sp.Expr | None, ...]  # An entry that is None is free.

    @property
    def symbols(self) -> set[sp.Symbol]:
        return set().union(*(x.free_symbols for x in (*self.x0, *self.xf) if x is not None))


class Names:
    """A source of names that differ from each other and from those already taken."""

    def __init__(self, taken: Iterable[object] = ()) -> None:
        self.given = frozenset(map(str, taken))
        self.taken = set(self.given)

    def fresh(self, *candidates: str) -> str:
        """Return the first free name in `candidates`, or else add underscores to the first."""
        name = next(
            (candidate for candidate in candidates if candidate not in self.taken), candidates[0]
        )
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name
