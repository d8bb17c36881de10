"""Differential equations to A, B, the drift and N."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import sympy as sp

from ..._base.errors import DeriveError
from ..._base.letters import GREEK
from ..._exact.conditions import ZERO_POINTS
from ..._notation.text import plain
from ..._plant.balls import value
from ..._plant.model import Model, T
from ..._plant.region import Region
from ..grammar import products
from ..grammar.arithmetic import substitute
from ..grammar.names import match
from ..grammar.variables import derivative
from . import linear
from .roles import Roles, roles, unsigned


class StateSpace(NamedTuple):
    """The matrices, and what must be checked once the parameters have their values."""

    A: sp.ImmutableMatrix
    B: sp.ImmutableMatrix | None
    terms: dict[str, sp.ImmutableMatrix]  # These are the drift and the noise, if there are any.
    states: tuple[sp.Expr, ...]  # Each is the deviation from its value at the equilibrium.
    inputs: tuple[sp.Expr, ...]
    noises: tuple[sp.Expr, ...]
    # These include the parameters that the linearization has removed from the matrices.
    parameters: set[sp.Symbol]
    residuals: list[sp.Expr]  # These must be zero, if the point is to be an equilibrium.
    variables: list[str]  # These names vary in time.

    def checked(self, model: Model) -> Model:
        """Return the model with the names of its states, if the point is an equilibrium."""
        fixed = {sp.Symbol(name): x for name, x in model.fixed.items()}
        self._require_constant({**model.fixed, "tf": model.tf})
        residuals = [substitute(x, fixed) for x in self.residuals]
        symbols = model.symbols.union(*(x.free_symbols for x in residuals))
        points = list(islice(Region(model.assumptions).points(symbols), ZERO_POINTS))
        for number, x in enumerate(residuals, 1):
            if not all(0 in (ball := value(x, point)) and ball.is_finite() for point in points):
                where = f"equation {number}" if residuals[1:] else "the equation"
                raise DeriveError(
                    f"the point of --at is no equilibrium: the sides of {where} differ by "
                    f"{plain(x)} there. Give --at the states and inputs for which that is 0"
                )
        states = tuple(substitute(x, fixed) for x in self.states)
        inputs = tuple(substitute(x, fixed) for x in self.inputs)
        return replace(model, states=states, inputs=inputs, noises=self.noises)

    def _require_constant(self, values: Mapping[str, sp.Expr]) -> None:
        for name, x in values.items():
            for symbol in sorted(x.free_symbols, key=str):
                if found := match(re.sub("_d?dot$", "", symbol.name), self.variables):
                    raise DeriveError(
                        f"the value of {name} holds {found}, which varies in time; write "
                        f"{name} = {plain(x)} as an equation instead"
                    )


def state_space(label: str, given: Any, inputs: Any, at: Any, noises: Any) -> StateSpace:
    """Reduce equations to matrices. `inputs` and `noises` are names, and `at` an equilibrium."""
    found = roles(label, given, inputs, noises)
    residuals = found.residuals
    orders = found.variables.orders
    states = [derivative(name, k) for name, order in orders.items() for k in range(order)]
    highest = [derivative(name, order) for name, order in orders.items()]
    controls = list(map(sp.Symbol, found.inputs))
    disturbances = list(map(sp.Symbol, found.noises))
    columns = [*states, *controls, *disturbances]
    point = dict.fromkeys([*highest, *columns], sp.S.Zero)
    _require_constant_coefficients(found)
    _require_one_equation_each(residuals, highest)
    _require_additive(residuals, disturbances, list(point))
    if at is None:
        linear.require_linear(residuals, list(point))
    else:
        names = {symbol.name for symbol in sp.Tuple(*residuals).free_symbols}
        point |= linear.equilibrium(at, [*orders, *found.inputs], names | {*orders})
    slopes = [[linear.partial_derivative(x, y, point) for y in point] for x in residuals]
    constants = [linear.at_point(x, point) for x in residuals]
    rows = [
        [*row, x if at is None else sp.S.Zero] for row, x in zip(slopes, constants, strict=True)
    ]
    solved = dict(zip(highest, linear.solved(rows, highest), strict=True))
    rates = [sp.Symbol(f"{x}'") for x in states]
    M = sp.ImmutableMatrix([solved.get(x) or [*(int(x == y) for y in columns), 0] for x in rates])
    n = len(states)
    drift = M[:, -1]
    _require_no_slip(found, drift.free_symbols - M[:, :-1].free_symbols)
    terms = {"drift": drift} if any(x != 0 for x in drift) else {}
    terms |= {"noise": M[:, n + len(controls) : -1]} if disturbances else {}
    return StateSpace(
        A=M[:, :n],
        B=M[:, n : n + len(controls)] if controls else None,
        terms=terms,
        states=tuple(x - point[x] for x in states),
        inputs=tuple(x - point[x] for x in controls),
        noises=tuple(disturbances),
        parameters=sp.Tuple(*found.symbols, *point.values()).free_symbols - point.keys(),
        residuals=[] if at is None else constants,
        variables=[*orders, *found.inputs, *found.noises, *found.defined],
    )


def _require_constant_coefficients(found: Roles) -> None:
    unnamed = found.variables.timed - {*found.variables.orders, *found.inputs, *found.noises}
    varying = [T, *map(sp.Symbol, sorted(unnamed))]
    for x in found.residuals:
        for term in sp.Add.make_args(x):
            if term.has(*varying):
                raise DeriveError(
                    f"the term {unsigned(term)} depends on t. Name an input with --inputs, or a "
                    "noise with --noise. For coefficients that vary, use runtime.NumericProjector"
                )


def _require_one_equation_each(residuals: list[sp.Expr], highest: list[sp.Symbol]) -> None:
    listed = ", ".join(map(str, highest))
    if not highest:
        raise DeriveError("no equation has a derivative; write one as x' or dx/dt")
    for x in residuals:
        if not x.has(*highest):
            raise DeriveError(
                f"the equation {plain(x)} = 0 has none of the highest derivatives, {listed}, and "
                "defines no new name; substitute it into the others"
            )
    if len(residuals) != len(highest):
        raise DeriveError(
            f"the equations do not determine {listed}; give exactly one equation for each. Rename "
            "a parameter that looks like a derivative, such as m_dot"
        )


def _require_additive(
    residuals: list[sp.Expr], noises: list[sp.Symbol], variables: list[sp.Symbol]
) -> None:
    for x in residuals if noises else ():
        for term in sp.Add.make_args(sp.expand_mul(x)):
            if term.has(*noises) and term.as_independent(*variables, as_Add=False)[1] not in noises:
                raise DeriveError(
                    f"the term {unsigned(term)} is not a constant times a noise. Noise that "
                    "multiplies a state or an input is not supported"
                )


def _require_no_slip(found: Roles, constants: set[sp.Symbol]) -> None:
    """Refuse a name that only the drift has, if it looks like a product that has lost its *."""
    written = found.variables.written
    varying = [*found.variables.orders, *found.inputs, *found.noises, *found.defined]
    varying += [] if found.inputs else ["u"]  # The slip may have hidden the only input.
    endings = {*varying, *(x for name in varying for x in written.get(name, ()))}
    # In mx'' + kx = u the state would be mx, which then stands nowhere else.
    used = sp.Tuple(*found.residuals).free_symbols
    lone = [x for x in found.variables.orders if sp.Symbol(x) not in used and x not in GREEK]
    for name in sorted(map(str, constants)):
        for state in (x for x in lone if x.endswith(name) or _rhyme(x, name)):
            raise DeriveError(
                f"{name} would be a constant and {state} a state; if that is meant, rename one. "
                f"For a product, write *, as in m*x''"
            )
        if re.fullmatch(r"(?:xi|dw|dB)(?:_?\d+|_t)?", name):
            raise DeriveError(f"{name} would be a constant; name it with --noise, or rename it")
        for word in sorted(written.get(name, ())):
            if product := products.as_product(word, endings):
                factor, variable = product
                raise DeriveError(
                    f"{word} would be a constant term. For a product, write {factor}*{variable}; "
                    f"for a constant, write {factor}_{variable}"
                )


def _rhyme(a: str, b: str) -> bool:
    """Tell whether two names are each a letter before the same name, as mx and kx are."""
    return a[1:] == b[1:] and a[1:2].isalpha()
