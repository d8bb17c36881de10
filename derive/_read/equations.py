"""Differential equations to A and B."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from .._base.errors import TRANSFER_FUNCTION, DeriveError
from .._exact.field import Field
from .._notation.text import plain
from .._plant.balls import value
from .._plant.model import Model, T
from .._plant.region import Region
from .grammar import equation_parser
from .grammar import values as read
from .grammar.arithmetic import substitute
from .grammar.names import match, nearest
from .grammar.variables import Variables, derivative, from_sympy, require_count, require_distinct

ZERO_POINTS = 6  # A residual counts as zero if its ball holds zero at so many points.
_USUAL_INPUT = re.compile(r"u_?([0-9]*)")
_EQUALS = re.compile(r"(?m)(?:^|[;,]|\\\\)[^#%=\n;,]*=")
_OUTER_COMMA = re.compile(r",(?![^(]*\))")


class StateSpace(NamedTuple):
    """The matrices, and what must be checked once the parameters have their values."""

    A: sp.ImmutableMatrix
    B: sp.ImmutableMatrix | None
    states: tuple[sp.Expr, ...]  # Each is the deviation from its value at the equilibrium.
    inputs: tuple[sp.Expr, ...]
    # These include the parameters that the linearization has removed from A and B.
    parameters: set[sp.Symbol]
    residuals: list[sp.Expr]  # These are the residuals of the equations at the equilibrium.
    has_point: bool
    variables: list[str]  # These are the names of the states and the inputs.

    @property
    def terms(self) -> dict[str, sp.ImmutableMatrix]:
        return {}

    def checked(self, model: Model) -> Model:
        """Return the model with the names of its states, if the point is an equilibrium."""
        fixed = {sp.Symbol(name): x for name, x in model.fixed.items()}
        self._require_constant({**model.fixed, "tf": model.tf})
        residuals = [substitute(x, fixed) for x in self.residuals]
        symbols = model.symbols.union(*(x.free_symbols for x in residuals))
        points = list(islice(Region(model.assumptions).points(symbols), ZERO_POINTS))
        for number, x in enumerate(residuals, 1):
            if not all(0 in (ball := value(x, point)) and ball.is_finite() for point in points):
                raise DeriveError(self._imbalance(_equation(number, len(residuals)), x))
        states = tuple(substitute(x, fixed) for x in self.states)
        return replace(
            model, states=states, inputs=tuple(substitute(x, fixed) for x in self.inputs)
        )

    def _require_constant(self, values: Mapping[str, sp.Expr]) -> None:
        for name, x in values.items():
            for symbol in sorted(x.free_symbols, key=str):
                if found := match(re.sub("_d?dot$", "", symbol.name), self.variables):
                    raise DeriveError(
                        f"the value of {name} holds {found}, which varies in time; write "
                        f"{plain(x)} into the equations instead"
                    )

    def _imbalance(self, where: str, x: sp.Expr) -> str:
        if self.has_point:
            return (
                f"the point of --at is no equilibrium: the sides of {where} differ by {plain(x)} "
                "there. Give --at the states and inputs for which that is 0"
            )
        return (
            f"{where} has the constant term {_unsigned(x)}. If that is an input, name it with "
            "--inputs. Otherwise measure from an equilibrium with --at, or leave the term out and "
            "give it to solve as --drift"
        )


def _unsigned(term: sp.Expr) -> str:
    """Print a term without its sign, which tells only on which side of the equation it stood."""
    return plain(-term if term.could_extract_minus_sign() else term)


def _equation(number: int, count: int) -> str:
    return f"equation {number}" if count > 1 else "the equation"


def state_space(label: str, given: Any, inputs: Any, at: Any, noise: Any) -> StateSpace:
    """Reduce equations to A and B. `inputs` are names, and `at` gives the equilibrium."""
    if _is_in_s(given):
        raise DeriveError(f"{label}: {TRANSFER_FUNCTION}")
    named = None if inputs is None else [_name("--inputs", x) for x in _listed(inputs)]
    equations = Variables()
    residuals = _residuals(label, given, named or [], equations)
    names = {symbol.name for x in residuals for symbol in x.free_symbols} | {*equations.orders}
    input_names = _inputs(named, names, equations.orders, len(residuals))
    require_count(len(input_names), "inputs")
    _require_constant_coefficients(residuals, equations, input_names)
    orders = equations.orders
    states = [derivative(name, k) for name, order in orders.items() for k in range(order)]
    highest = [derivative(name, order) for name, order in orders.items()]
    _require_one_equation_each(residuals, highest)
    controls = list(map(sp.Symbol, input_names))
    point = dict.fromkeys([*highest, *states, *controls], sp.S.Zero)
    if at is None:
        _require_linear(residuals, list(point))
    else:
        point |= _equilibrium(at, [*orders, *input_names], names)
    jacobian = [[_partial_derivative(x, variable, point) for variable in point] for x in residuals]
    solved = dict(zip(highest, _solved(jacobian, highest), strict=True))
    columns = [*states, *controls]
    rates = [sp.Symbol(f"{x}'") for x in states]
    M = sp.ImmutableMatrix([solved.get(x) or [int(x == y) for y in columns] for x in rates])
    return StateSpace(
        A=M[:, : len(states)],
        B=M[:, len(states) :] if controls else None,
        states=tuple(x - point[x] for x in states),
        inputs=tuple(x - point[x] for x in controls),
        parameters=sp.Tuple(*residuals, *point.values()).free_symbols - point.keys(),
        residuals=[_at(x, point) for x in residuals],
        has_point=at is not None,
        variables=[*orders, *input_names],
    )


def _residuals(label: str, given: Any, inputs: list[str], variables: Variables) -> list[sp.Expr]:
    equations = _flat(label, given)
    texts = [x for x in equations if isinstance(x, str)]
    require_count(max(len(equations), sum(len(_EQUALS.findall(x)) for x in texts)), "equations")
    require_distinct([x for x in equations if not isinstance(x, str)])
    residuals = []
    for is_text, group in groupby(equations, lambda x: isinstance(x, str)):
        if is_text:
            residuals += equation_parser.residuals(label, list(group), inputs, variables)
        else:
            residuals += [from_sympy(label, x, variables) for x in group]
    symbols = sp.Tuple(*residuals, *map(sp.Symbol, variables.orders)).free_symbols
    read.require_distinct(x for x in symbols if not x.name.endswith("'"))
    return residuals


def _flat(label: str, given: Any) -> list[Any]:
    if isinstance(given, list | tuple | sp.MatrixBase):
        return [x for item in given for x in _flat(label, item)]
    if isinstance(given, sp.Eq) and given.lhs.is_Matrix:
        return _flat(label, sp.Matrix(given.lhs) - sp.Matrix(given.rhs))
    if not isinstance(given, str | sp.Eq | sp.Expr):
        raise DeriveError(f"{label}: expected text or SymPy's Eq, not {repr(given)[:40]}")
    return [given]


def _is_in_s(given: Any) -> bool:
    """Tell whether a text has Laplace's variable, and no derivative."""
    items = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(x, str) for x in items):
        return any("TransferFunction" in type(x).__name__ for x in items)
    text = " ".join(items)
    return text.isascii() and bool(re.search(r"\bs\b", text)) and not re.search("'|dot", text)


def _listed(given: Any) -> list[Any]:
    items = given if isinstance(given, list | tuple | sp.MatrixBase) else [given]
    return [y for x in items for y in (_OUTER_COMMA.split(x) if isinstance(x, str) else [x])]


def _name(label: str, given: Any) -> str:
    return read.name_of(label, given.name if isinstance(given, AppliedUndef) else str(given))


def _known_name(label: str, name: str, names: list[str] | set[str]) -> str:
    if (known := match(name, names)) is None:
        raise DeriveError(
            f"{label}: {name} is not among the names that it takes; {nearest(name, names)}"
        )
    return known


def _inputs(
    given: list[str] | None, names: set[str], orders: dict[str, int], count: int
) -> list[str]:
    """Return the inputs of so many equations. By default they are u, or else u1, u2 and so on."""
    if given is not None:
        found = [_known_name("--inputs", x, names) for x in given]
        if len(set(found)) < len(found):
            raise DeriveError(f"--inputs names {max(found, key=found.count)} twice")
    else:
        numbers = {x: usual[1] for x in names if (usual := _USUAL_INPUT.fullmatch(x))}
        found = sorted(numbers, key=lambda name: (len(numbers[name]), numbers[name]))
        if len(orders) == count:
            found = [name for name in found if name not in orders]
        if doubtful := [x for x in found if numbers[x] and ("u" in found or not int(numbers[x]))]:
            raise DeriveError(
                f"{doubtful[0]} may be an input or a parameter; name the inputs with --inputs, or "
                "rename it"
            )
    for name in found:
        if order := orders.get(name):
            raise DeriveError(
                f"{derivative(name, order)} is a derivative of the input {name}. Make {name} a "
                f"state, with the further equation {derivative(name, order)} = w and --inputs w"
            )
    return found


def _require_constant_coefficients(
    residuals: list[sp.Expr], equations: Variables, inputs: list[str]
) -> None:
    varying = [T, *map(sp.Symbol, sorted(equations.timed - {*equations.orders, *inputs}))]
    for x in residuals:
        for term in sp.Add.make_args(x):
            if term.has(*varying):
                raise DeriveError(
                    f"the term {_unsigned(term)} depends on t. Name an input with --inputs, and "
                    "write a derivative as x' or \\dot{x}. For coefficients that vary, use "
                    "runtime.NumericProjector"
                )


def _require_one_equation_each(residuals: list[sp.Expr], highest: list[sp.Symbol]) -> None:
    listed = ", ".join(map(str, highest))
    if not highest:
        raise DeriveError("no equation has a derivative; write one as x', x'' or \\dot{x}")
    for number, x in enumerate(residuals, 1):
        if not x.has(*highest):
            raise DeriveError(
                f"equation {number} has none of the highest derivatives, {listed}, so it does not "
                "determine them; substitute it into the others"
            )
    if len(residuals) != len(highest):
        raise DeriveError(
            f"the equations do not determine {listed}; give exactly one equation for each. Rename "
            "a parameter that looks like a derivative, such as m_dot"
        )


def _require_linear(residuals: list[sp.Expr], variables: list[sp.Symbol]) -> None:
    for x in residuals:
        for term in sp.Add.make_args(sp.expand_mul(x)):
            if term.as_independent(*variables, as_Add=False)[1] not in (1, 0, *variables):
                name = min(str(y).rstrip("'") for y in variables if term.has(y))
                raise DeriveError(
                    f"the term {_unsigned(term)} is not linear. "
                    "Linearize about an equilibrium with --at, as "
                    f"in --at {name}=0"
                )


def _equilibrium(given: Any, variables: list[str], names: set[str]) -> dict[Any, Any]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [str(item).partition("=")[::2] for item in _listed(given)]
    point: dict[sp.Symbol, sp.Expr] = {}
    for key, x in pairs:
        if isinstance(x, str) and not x.strip():
            raise DeriveError(f"--at takes NAME=X, not {key!r}")
        if isinstance(key, sp.Derivative) or str(key).strip().endswith("'"):
            if read.scalar("--at", x) != 0:
                raise DeriveError(f"--at: {key} is 0 at an equilibrium; make it a state of its own")
            continue
        symbol = sp.Symbol(_known_name("--at", _name("--at", key), variables))
        if symbol in point:
            raise DeriveError(f"--at gives {symbol} two values")
        known = sp.Tuple(*map(sp.Symbol, names), *point.values()).free_symbols
        point[symbol] = read.respelt(read.scalar(f"--at {symbol}", x), known)
        if point[symbol].has(T, *map(sp.Symbol, variables)):
            raise DeriveError(f"--at: the value of {symbol} may hold only numbers and parameters")
    return point


def _at(x: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    try:
        return substitute(x, point)
    except DeriveError:
        raise DeriveError(
            f"{plain(x)}, in an equation or its slope, has no value at the point of --at"
        ) from None


def _partial_derivative(
    x: sp.Expr, variable: sp.Symbol, point: Mapping[sp.Symbol, sp.Expr]
) -> sp.Expr:
    """Return the derivative at the point.

    At a corner, such as that of abs(v), both sides must agree.
    """
    terms = sp.Add(*(term for term in sp.Add.make_args(x) if term.has(variable)))
    real = {symbol: sp.Dummy(symbol.name, real=True) for symbol in terms.free_symbols}
    if not real:
        return sp.S.Zero
    partial = terms.xreplace(real).diff(real[variable]).xreplace({y: x for x, y in real.items()})
    corners = {sign: sp.Dummy() for sign in partial.atoms(sp.sign) if _at(sign.args[0], point) == 0}
    partial = _at(partial.xreplace(corners).replace(sp.sign, lambda y: y / abs(y)), point)
    if partial.has(*corners.values()):
        raise DeriveError(f"{plain(terms)} has a corner at the point of --at, and so no slope")
    return partial


def _solved(jacobian: list[list[sp.Expr]], highest: list[sp.Symbol]) -> list[list[sp.Expr]]:
    """Solve for the highest derivatives by elimination, and return the coefficients of each."""
    field = Field()
    M = np.array([[field(x) for x in row] for row in jacobian], object)
    for j, unknown in enumerate(highest):
        pivot = next((i for i in range(j, len(M)) if M[i, j]), None)
        if pivot is None:
            raise DeriveError(
                f"the equations do not determine {unknown}, since the matrix of the highest "
                "derivatives is singular. Eliminate a variable that a constraint ties to others"
            )
        M[[j, pivot]] = M[[pivot, j]]
        M[j] = M[j] * (1 / M[j, j])
        for i in range(len(M)):
            if i != j and M[i, j]:
                M[i] = M[i] - M[j] * M[i, j]
    return [[field.expression(-x) for x in row[len(highest) :]] for row in M]
