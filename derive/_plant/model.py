"""The record of a system, which the reader hands to every later stage."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from .balls import Point, value

T, TF, TAU = sp.symbols("t tf tau")


@dataclass(frozen=True)
class Model:
    """x' = A x + B u on [0, tf]. Its symbols are plain: `assumptions` says what holds."""

    A: sp.ImmutableMatrix
    B: sp.ImmutableMatrix
    tf: sp.Expr
    assumptions: tuple[sp.Rel, ...]
    fixed: Mapping[str, sp.Expr]  # These parameters were given values.
    name: str = "system"
    has_input: bool = True  # If no B was given, it is a column of zeros.
    # These name the states and the inputs, if the system came from equations.
    states: tuple[sp.Expr, ...] = ()
    inputs: tuple[sp.Expr, ...] = ()
    options: tuple[str, ...] = ()  # The system's file holds these options for `solve`.

    @property
    def n(self) -> int:
        return self.A.rows

    @property
    def m(self) -> int:
        return self.B.cols

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """These are the free symbols by name, with tf last."""
        symbols = self.A.free_symbols | self.B.free_symbols | self.tf.free_symbols
        return tuple(sorted(symbols, key=lambda symbol: (symbol == TF, symbol.name)))

    @property
    def symbols(self) -> set[sp.Symbol]:
        """These are the parameters, and any other symbols that the assumptions mention."""
        return set(self.parameters).union(*(r.free_symbols for r in self.assumptions))

    @property
    def names(self) -> dict[str, tuple[sp.Expr, ...]]:
        """These are the states, the inputs and the parameters, as far as the system has any."""
        parameters = tuple(sorted(self.A.free_symbols | self.B.free_symbols, key=str))
        kinds = {"States": self.states, "Inputs": self.inputs, "Parameters": parameters}
        return {kind: names for kind, names in kinds.items() if names}

    def is_real_at(self, point: Point) -> bool:
        return all(value(x, point).imag == 0 for x in (*self.A, *self.B))


class EndStates(NamedTuple):
    x0: tuple[sp.Expr, ...]
    xf: tuple[sp.Expr | None, ...]  # An entry that is None is free.

    @property
    def symbols(self) -> set[sp.Symbol]:
        return set().union(*(x.free_symbols for x in (*self.x0, *self.xf) if x is not None))


class Names:
    """A source of names that differ from each other and from those already taken."""

    def __init__(self, taken: Iterable[object] = ()) -> None:
        self.taken = {str(name) for name in taken}

    def fresh(self, *candidates: str) -> str:
        """Return the first free name in `candidates`, or else add underscores to the first."""
        name = next(
            (candidate for candidate in candidates if candidate not in self.taken), candidates[0]
        )
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name
