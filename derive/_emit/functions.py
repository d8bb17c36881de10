"""The bodies of the functions that hold the closed forms."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from flint import arb

from .._exact.expansion import Expansion
from .._exact.symbolic import Formulas, Quadratic
from .._model import Names, T
from .code import GLOBALS, FloatPrinter, Nested, layout, nested, number
from .modal import Modal, Shape
from .reference import floats


class Family(NamedTuple):
    """The modes of one factor of the characteristic polynomial."""

    rate: sp.Expr
    f: tuple[sp.Expr, ...]  # (), or (delta,), or all the coefficients of a higher degree


class Term(NamedTuple):
    power: int
    family: Family
    j: int
    matrix: Nested


def exact_terms(forms: Formulas, expansion: Expansion, printer: FloatPrinter) -> list[Term]:
    """The terms with their exact coefficients, in the parameters."""
    terms = []
    for (power, rate, waves), M in expansion.terms.items():
        f, j = waves[0] if waves else ((), 0)
        family = Family(forms.rate(rate), tuple(map(forms.number, f[:1] if len(f) == 3 else f)))
        terms.append(Term(power, family, j, nested(forms.constant(M), printer)))
    return terms


def rounded_terms(modal: Modal, tf: arb | None = None) -> list[Term]:
    """The terms with each constant rounded once. With `tf`, growing modes are 1 at tf."""
    terms = []
    for shape, M in zip(modal.shapes, modal.matrices(), strict=True):
        if not floats(M).any() and not _grows(shape):
            continue
        if tf is not None and _grows(shape):
            M *= (shape.rate * tf).exp()
        rate, *f = (_float(x) for x in (shape.rate, shape.delta) if x is not None)
        rows: Nested = [[number(x) for x in row] for row in floats(M).tolist()]
        terms.append(Term(shape.power, Family(rate, tuple(f)), shape.j, rows))
    return terms


def _grows(shape: Shape) -> bool:
    return _float(shape.rate) > 0 and (shape.delta is None or shape.delta > 0)


def _float(x: arb) -> sp.Expr:
    return sp.S.Zero if 0 in x else sp.Float(float(x))


class Body:
    """Writes `return combine(...)`, and the lines that compute its modes.

    With `backward` the argument of the modes is tf - t, and `rounded_terms` was given tf.
    """

    def __init__(self, forms: Formulas, printer: FloatPrinter, backward: bool = False) -> None:
        self.forms, self.printer, self.backward = forms, printer, backward
        self.names = Names([*GLOBALS, *printer.names.values(), "tf"])
        self.t = sp.Symbol(self.names.fresh("left")) if backward else T
        self.lines = [f"    {self.t} = tf - t"] if backward else []

    def _let(self, wishes: list[str], code: Nested, call: str = "") -> list[sp.Symbol]:
        names = [self.names.fresh(wish) for wish in wishes]
        self.lines += layout(code, 4, f"{', '.join(names)} = {call}")
        return [sp.Symbol(name) for name in names]

    def _value(self, wish: str, x: sp.Expr) -> sp.Expr:
        return x if x.is_Atom and not x.is_Float else self._let([wish], self.printer(x))[0]

    def _modes(self, family: Family, k: str) -> list[sp.Expr]:
        (rate, f), t, code = family, self.t, self.printer
        if len(f) > 1:
            coefficients: Nested = [code(c) for c in reversed(f)]
            wishes = [f"h{k}_{j}" if k else f"h{j}" for j in range(len(f) - 1)]
            return self._let(wishes, (coefficients, code(t)), "root_sums")
        quadratic = Quadratic.of(f[0], self.forms.region) if f and not f[0].is_Float else None
        if f and not (quadratic.gate == 1 if quadratic else f[0] > 0):
            alpha, delta = self._value(f"alpha{k}", -rate), self._value(f"delta{k}", f[0])
            arguments = code(alpha), code(delta), code(t)
            return self._let([f"c{k}", f"s{k}"], arguments, "damped_pair")[::-1]
        decay = sp.S.One
        if rate != 0:
            exponent = -rate * T if self.backward and rate > 0 else rate * t
            decay = self._let(
                [f"decay{k}" if f else f"mode{k}"], code(sp.exp(exponent, evaluate=False))
            )[0]
        if not f:
            return [decay]
        beta = self._value(f"beta{k}", quadratic.beta(1) if quadratic else sp.sqrt(f[0]))
        return [decay * sp.sin(beta * t) / beta, decay * sp.cos(beta * t)]

    def __call__(self, terms: list[Term], shape: tuple[int, ...]) -> str:
        families = list(dict.fromkeys(term.family for term in terms))
        named = [family for family in families if family != (0, ())]
        labels = {family: str(i + 1) if named[1:] else "" for i, family in enumerate(named)}
        modes = {family: self._modes(family, labels.get(family, "")) for family in families}
        pairs: list[Nested] = []
        for power, family, j, matrix in terms:
            mode = self.t**power * modes[family][j]
            pairs.append((f"np.ones_like({self.t})" if mode == 1 else self.printer(mode), matrix))
        if not pairs:
            return f"    return np.zeros(np.shape(t) + {shape})"
        returned = [line for pair in pairs for line in layout(pair, 8, tail=",")]
        return "\n".join([*self.lines, "    return combine(", *returned, "    )"])
