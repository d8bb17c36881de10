"""What each name in the equations is: a state, an input, a noise, a definition or a parameter."""

from __future__ import annotations

import re
from itertools import groupby
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ..._base.errors import TRANSFER_FUNCTION, DeriveError, LimitError
from ..._base.limits import SIZES
from ..._notation.text import plain
from ..._plant.model import TF, T
from ..grammar import equation_parser
from ..grammar import values as read
from ..grammar.arithmetic import resolved, substitute
from ..grammar.names import match, nearest
from ..grammar.variables import (
    DT,
    Equation,
    Variables,
    derivative,
    from_sympy,
    require_count,
    require_distinct,
)

EQUATIONS_PER_STATE = 10  # This leaves room for the definitions of a long model.
_USUAL_INPUT = re.compile(r"u_?([0-9]*)")
_USUAL_NOISE = re.compile(r"dW(?:_?[0-9]*|_?[a-z])")
_EQUALS = re.compile(r"(?m)(?:^|[;,]|\\\\)[^#%=\n;,]*=")
_OUTER_COMMA = re.compile(r",(?![^(]*\))")


class Roles(NamedTuple):
    residuals: list[sp.Expr]  # Each is a left side less its right, with the definitions put in.
    variables: Variables
    inputs: list[str]
    noises: list[str]
    defined: list[str]  # These names stand for something that varies.
    symbols: set[sp.Symbol]  # These include the parameters that only an unused definition has.


def roles(label: str, given: Any, inputs: Any, noises: Any) -> Roles:
    """Read equations. `inputs` and `noises` are names, or None for the usual ones."""
    if _is_in_s(given):
        raise DeriveError(f"{label}: {TRANSFER_FUNCTION}")
    named_inputs = [name_in("--inputs", x) for x in listed(inputs)]
    named_noises = [name_in("--noise", x) for x in listed(noises)]
    variables = Variables()
    equations = _read(label, given, named_inputs + named_noises, variables)
    names = {symbol.name for symbol in _symbols(equations)} | {*variables.orders}
    for name in filter(None, (match(x, variables.orders) for x in named_noises)):
        raise DeriveError(f"{name} is differentiated, so it is a state and cannot be a white noise")
    noises = _noises(named_noises, names - variables.orders.keys())
    _require_one_meaning(equations, variables, names)
    equations = [_over_dt(x, noises) if x.is_in_differentials else x for x in equations]
    named_inputs = [known_name("--inputs", x, names) for x in named_inputs]
    definitions, residuals = _definitions(equations, variables.orders, named_inputs + noises)
    names -= {symbol.name for symbol in definitions}
    usual = (
        []
        if inputs is not None
        else _usual_inputs(names - {*noises}, variables.orders, len(residuals))
    )
    inputs = named_inputs + usual
    _require_inputs(inputs, noises, variables.orders)
    varying = [*map(sp.Symbol, [*variables.orders, *inputs, *noises])]
    defined = [symbol.name for symbol, x in definitions.items() if x.has(*varying)]
    symbols = sp.Tuple(*residuals, *definitions.values()).free_symbols
    return Roles(residuals, variables, inputs, noises, defined, symbols)


def unsigned(term: sp.Expr) -> str:
    """Print a term without its sign, which tells only on which side of the equation it stood."""
    return plain(-term if term.could_extract_minus_sign() else term)


def _symbols(equations: list[Equation]) -> set[sp.Symbol]:
    return set().union(*(x.left.free_symbols | x.right.free_symbols for x in equations))


def _read(label: str, given: Any, named: list[str], variables: Variables) -> list[Equation]:
    items = _flat(label, given)
    count = sum(len(_EQUALS.findall(x)) if isinstance(x, str) else 1 for x in items)
    most = SIZES.get().rows
    if count > EQUATIONS_PER_STATE * most:
        raise LimitError(f"{count} equations are far past the limit of {most} states")
    require_distinct([x for x in items if not isinstance(x, str)])
    equations = []
    for is_text, group in groupby(items, lambda x: isinstance(x, str)):
        if is_text:
            equations += equation_parser.equations(label, list(group), named, variables)
        else:
            equations += [from_sympy(label, x, variables) for x in group]
    symbols = _symbols(equations).union(map(sp.Symbol, variables.orders))
    read.require_distinct(x for x in symbols if not x.name.endswith("'"))
    return equations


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
    return (
        text.isascii()
        and bool(re.search(r"\bs\b", text))
        and not re.search(r"'|dot|d\W*[tW]|diff|der", text)
    )


def listed(given: Any) -> list[Any]:
    items = given if isinstance(given, list | tuple | sp.MatrixBase) else [given]
    parts = (_OUTER_COMMA.split(x) if isinstance(x, str) else [x] for x in items if x is not None)
    return [x for part in parts for x in part]


def name_in(label: str, given: Any) -> str:
    return read.name_of(label, given.name if isinstance(given, AppliedUndef) else str(given))


def known_name(label: str, name: str, names: list[str] | set[str]) -> str:
    if (known := match(name, names)) is None:
        raise DeriveError(
            f"{label}: {name} is not among the names that it takes; {nearest(name, names)}"
        )
    return known


def _by_number(name: str) -> tuple[int, str]:
    return len(name.replace("_", "")), name


def _noises(named: list[str], names: set[str]) -> list[str]:
    """The usual noises count beside those that are named. B may name the noise dB."""
    found = [
        match(x, names) or match(f"d{x}", names) or known_name("--noise", x, names) for x in named
    ]
    return found + sorted(filter(_USUAL_NOISE.fullmatch, names - {*found}), key=_by_number)


def _usual_inputs(names: set[str], orders: dict[str, int], count: int) -> list[str]:
    """Return u, or else u1, u2 and so on, unless one of so many equations is its own."""
    numbers = {x: usual[1] for x in names if (usual := _USUAL_INPUT.fullmatch(x))}
    found = [x for x in sorted(numbers, key=_by_number) if x not in orders or len(orders) != count]
    if doubtful := [x for x in found if numbers[x] and ("u" in found or not int(numbers[x]))]:
        raise DeriveError(
            f"{doubtful[0]} may be an input or a parameter; name the inputs with --inputs, or "
            "rename it"
        )
    return found


def _require_inputs(inputs: list[str], noises: list[str], orders: dict[str, int]) -> None:
    require_count(len(inputs), "inputs")
    require_count(len(noises), "noises")
    named = inputs + noises
    if len(set(named)) < len(named):
        raise DeriveError(f"--inputs and --noise name {max(named, key=named.count)} twice")
    for name in inputs:
        if order := orders.get(name):
            raise DeriveError(
                f"{derivative(name, order)} is a derivative of the input {name}. Make {name} a "
                f"state, with the further equation {derivative(name, order)} = w and --inputs w"
            )


def _require_one_meaning(equations: list[Equation], variables: Variables, names: set[str]) -> None:
    """Refuse a name that is most likely a state or its derivative, but would be a parameter."""
    for state in variables.orders:
        if state.endswith("_t") and state.removesuffix("_t") in names:
            raise DeriveError(f"the state is {state}, so write that for {state[:-2]} too")
        is_in_doubt = _USUAL_NOISE.fullmatch(f"d{state}") or any(
            x.is_in_differentials for x in equations
        )
        if f"d{state}" in names and is_in_doubt:
            raise DeriveError(
                f"{state} is a state, so d{state} may stand only on the left of its equation"
            )


def _over_dt(equation: Equation, noises: list[str]) -> Equation:
    """Divide an equation in differentials by dt."""
    residual = equation.left - equation.right
    rates = [x for x in equation.left.free_symbols if x.name.endswith("'")]
    differentials = [DT, *rates, *map(sp.Symbol, noises)]
    for term in sp.Add.make_args(sp.expand_mul(residual)):
        if term != 0 and term.as_independent(*differentials, as_Add=False)[1] not in differentials:
            raise DeriveError(
                f"the term {unsigned(term)} needs exactly one differential, such as dt or dW; "
                "name any other noise with --noise"
            )
    return Equation(substitute(residual, {DT: sp.S.One}), sp.S.Zero)


def _definitions(
    equations: list[Equation], orders: dict[str, int], named: list[str]
) -> tuple[dict[sp.Symbol, sp.Expr], list[sp.Expr]]:
    """Return what is defined, as c is by c = x/V, and the residuals of the other equations.

    One equation is left for each highest derivative. So F = m*x'' defines F only if another
    equation determines x''.
    """
    rates = [derivative(name, k + 1) for name, order in orders.items() for k in range(order)]
    taken = {T, TF, *rates, *map(sp.Symbol, [*orders, *named])}
    candidates = []
    for i, (left, right, _) in enumerate(equations):
        has_rates = sp.Tuple(left, right).has(*rates)
        is_reversed = not has_rates and not (left.is_Symbol and left not in taken)
        symbol, x = (right, left) if is_reversed else (left, right)
        if symbol.is_Symbol and symbol not in taken:
            is_unused = symbol not in _symbols(equations[:i] + equations[i + 1 :])
            is_input = bool(_USUAL_INPUT.fullmatch(symbol.name))
            candidates.append(((is_unused, has_rates, is_input), i, symbol, x))
    definitions: dict[sp.Symbol, sp.Expr] = {}
    left_over = dict(enumerate(equations))
    for (is_unused, *_), i, symbol, x in sorted(candidates, key=lambda found: found[:2]):
        if len(left_over) > len(orders) and symbol not in definitions:
            if is_unused and orders:
                _require_output(symbol, x, _symbols(equations) - taken - {symbol})
            definitions[symbol] = x
            del left_over[i]
    definitions = resolved(definitions, "definitions")
    return definitions, [substitute(x.left - x.right, definitions) for x in left_over.values()]


def _require_output(symbol: sp.Symbol, x: sp.Expr, parameters: set[sp.Symbol]) -> None:
    """A definition that nothing uses may be an output. Otherwise it was meant to have an effect."""
    if x.is_number or symbol.name.lower() in {y.name.lower() for y in parameters}:
        raise DeriveError(f"no equation uses {symbol}; check its spelling, or leave it out")
    state = re.sub("^[dD]_?|_?prime$", "", symbol.name)
    if state != symbol.name and sp.Symbol(state) in parameters:
        raise DeriveError(f"no equation uses {symbol}; for a derivative, write d{state}/dt")
