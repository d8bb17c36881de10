"""The section on the control of least energy between two given states."""

from __future__ import annotations

import sympy as sp
from flint import acb_mat, ctx

from .._exact.least_energy import LeastEnergy, inverted, is_rational
from .._exact.symbolic import Formulas, inverse, product
from .._notation.blocks import Block, Equation, Math, OrderedSum, Text, listing
from .._notation.sums import factor_out, factored_sum, length, times
from .._plant.balls import value
from .._plant.model import EndStates, T
from .._read.ends import FREE
from . import decimals
from .context import Context
from .gramian import GramianSection, is_easily_inverted

MAX_CRAMER_ROWS = 3  # More unknowns than this read better as the equations that they solve.
MAX_FACTORED_LENGTH = 400  # A polynomial with more characters is not worth an attempt to factor it.
ENERGY = Math("energy", r"\text{energy}")
W_NAME = Math("W", "W")
U = Math("u*(t)", "u^*(t)")


class ControlSection:
    """This prints u*(t) = G(t)^T mu and its energy e^T mu / 2, where W mu = e."""

    def __init__(self, context: Context, gramian: GramianSection, ends: EndStates) -> None:
        self.context = context
        self.d = context.d
        self.model = context.model
        self.gramian = gramian
        self.ends = ends
        # Abbreviations would hide the cancellations that show whether xf can be reached.
        self.solution = LeastEnergy(Formulas(context.d), ends)
        self.rows = self.solution.rows
        self.W = gramian.entries.extract(self.rows, self.rows)
        self.is_short = context.has_free_response

    def blocks(self) -> list[Block]:
        cost = Math("integral(|u|^2)/2", r"\frac12 \int |u|^2\,dt")
        start = _vector(self.ends.x0)
        end = _vector(self.ends.xf)
        lead = Text("From ", *start, " to ", *end, ", with no bounds. The energy is ", cost, ".")
        if all(x == 0 for x in self.solution.terminal_error):
            return [lead, Equation(U, sp.S.Zero), Equation(ENERGY, sp.S.Zero)]
        if self.is_short and self.gramian.is_explicit and is_easily_inverted(self.W):
            return [lead, *self._explicit()]
        mu = self._names("mu", "nu")
        formulas = self._by_multipliers(mu) if self.is_short else self._in_matrices()
        return [lead, *formulas, *self._in_decimals(mu)]

    def _names(self, *candidates: str) -> list[sp.Symbol]:
        names = self.context.vector(*candidates)
        return [names[i] for i in self.rows]

    def _terminal_errors(self) -> list[sp.Expr]:
        free_response = self.context.notation.free_response(self.ends.x0)
        return [self.ends.xf[i] - free_response[i] for i in self.rows]

    def _named_errors(self, errors: list[sp.Expr]) -> tuple[sp.ImmutableMatrix, list[Block]]:
        """Return the vector e, with a name for each entry that is more than a simple product."""
        entries = []
        definitions: list[Block] = []
        for name, x in zip(self._names("e", "epsilon"), errors, strict=True):
            is_simple = not x.has(sp.Add, sp.Function)
            entries.append(x if is_simple else name)
            if not is_simple:
                definitions.append(Equation(name, x))
        return sp.ImmutableMatrix(entries), definitions

    def _response(self) -> sp.ImmutableMatrix:
        return self.context.notation.response(T).extract(self.rows, list(range(self.model.m)))

    def _controls(self, entries: list[sp.Expr]) -> list[Block]:
        if len(entries) == 1:
            return [Equation(U, entries[0])]
        return [Equation(Math(f"u{j}*(t)", f"u_{{{j}}}^*(t)"), x) for j, x in enumerate(entries, 1)]

    def _explicit(self) -> list[Block]:
        """W has a short inverse, so the multipliers need no names."""
        errors = self._terminal_errors()
        e, definitions = self._named_errors(errors)
        mu = product(inverted(self.W), e)
        controls = [_in_time(x) for x in product(self._response().T, mu)]
        energy = _polynomial(product(e.T, mu)[0] / 2)
        if sum(x != 0 for x in errors) == 1 and definitions:  # It is a factor of each formula.
            values = dict(zip(e, errors, strict=True))
            controls = [x.xreplace(values) for x in controls]
            energy = energy.xreplace(values)
            definitions = []
        has_decimals = decimals.has_decimals(self.model.entries)
        rounded = self._in_decimals([]) if has_decimals else []
        return [*self._controls(controls), Equation(ENERGY, energy), *definitions, *rounded]

    def _by_multipliers(self, mu: list[sp.Symbol]) -> list[Block]:
        e, definitions = self._named_errors(self._terminal_errors())
        G = self._response()
        controls = [sp.Add(*map(times, mu, G[:, j])) for j in range(G.cols)]
        energy = times(sp.S.Half, sp.Add(*map(times, mu, e)))
        blocks = [*self._controls(controls), Equation(ENERGY, energy)]
        for rows in self.W.connected_components():
            W = self.W.extract(rows, rows)
            unknowns = sp.Matrix([mu[i] for i in rows])
            right = e.extract(rows, [0])
            if len(rows) <= MAX_CRAMER_ROWS or not any(right):
                solution = (
                    product(inverse(W), right).applyfunc(sp.together) if any(right) else right
                )
                blocks += map(Equation, unknowns, solution)
            else:
                blocks.append(Text("The multipliers solve these linear equations:"))
                blocks += map(Equation, product(W, unknowns), right)
        if not self.gramian.is_listed:
            blocks.append(Text(self.W[0, 0], " and so on are the entries of ", W_NAME, "."))
        return [*blocks, *definitions]

    def _in_matrices(self) -> list[Block]:
        blocks: list[Block] = [
            Equation(U, Math("G(t)^T mu", r"G(t)^T \mu")),
            Equation(ENERGY, Math("e^T mu/2", r"\tfrac12 e^T \mu")),
            Equation(Math("mu", r"\mu"), Math("W^-1 e", "W^{-1} e")),
            Equation(Math("e", "e"), self.context.target_gap),
        ]
        if len(self.rows) < self.model.n:
            kept = ", ".join(str(i + 1) for i in self.rows)
            words = " and e keep only the rows, and ", W_NAME, f" the columns, {kept}."
            blocks.append(Text("Here G, ", W_NAME, *words))
        return blocks

    def _in_decimals(self, mu: list[sp.Symbol]) -> list[Block]:
        if not self.context.is_numeric or self.ends.symbols:
            return []
        values = decimals.rounded(self._multipliers_and_energy)
        if values is None:
            return []
        multipliers = map(Equation, mu, values)
        return [
            Text(f"To {decimals.PRINTED_DIGITS} digits:"),
            *multipliers,
            Equation(ENERGY, values[-1]),
        ]

    def _multipliers_and_energy(self) -> acb_mat:
        whole = decimals.matrix(self.d, "gramian")
        W = acb_mat([[whole[i, j] for j in self.rows] for i in self.rows])
        x0 = acb_mat([[value(x, bits=ctx.prec)] for x in self.ends.x0])
        free_response = decimals.matrix(self.d, "phi") * x0 + decimals.matrix(self.d, "offset")
        e = acb_mat(
            [[value(self.ends.xf[i], bits=ctx.prec) - free_response[i, 0]] for i in self.rows]
        )
        mu = W.solve(e, nonstop=True)
        return acb_mat([[x] for x in (*mu.entries(), (e.transpose() * mu)[0, 0] / 2)])


def _vector(entries: tuple[sp.Expr | None, ...]) -> list[str | sp.Basic]:
    return ["(", *listing(FREE if x is None else x for x in entries), ")"]


def _polynomial(x: sp.Expr) -> sp.Expr:
    """Return a rational function, in the shorter of its factored form and its sum of terms."""
    expanded = factor_out(sp.expand(x))
    if not is_rational(sp.Matrix([x])) or length(expanded) > MAX_FACTORED_LENGTH:
        return expanded
    return min(sp.factor(x), expanded, key=length)


def _in_time(x: sp.Expr) -> sp.Expr:
    """Write a control in factored form if that is shorter, or else by rising powers of t."""
    if not x.is_polynomial(T):
        by_function = sp.collect(sp.expand_mul(x), x.atoms(sp.Function), evaluate=False)
        return factored_sum([times(factor_out(c), f) for f, c in by_function.items()])
    coefficients = reversed(sp.Poly(x, T).all_coeffs())
    terms = [times(_polynomial(c), T**k) for k, c in enumerate(coefficients) if c != 0]
    by_powers = OrderedSum(*terms) if len(terms) > 1 else sp.Add(*terms)
    whole = _polynomial(x)
    is_product = sum(factor.has(sp.Add) for factor in sp.Mul.make_args(whole)) > 1
    has_one_error = all(len(sp.Add.make_args(sp.numer(c).expand())) == 1 for c in terms)
    if (is_product or has_one_error) and length(whole) <= length(sp.Add(*terms)):
        return whole
    return by_powers
