"""The closed forms as explicit SymPy expressions, in real form."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from .._plant.balls import value
from .._plant.model import TAU, Names, T
from .._plant.region import Region
from . import algebra as al
from .derivation import Derivation
from .expansion import BasisFunction, Expansion
from .field import Number

# The terms of a RootSum may cancel, so it tries these working precisions in turn. Each is a
# multiple of the bits that are asked for, and a number of guard bits.
PRECISIONS = ((1, 64), (4, 256), (16, 2048))
POLYROOTS = "maxsteps=500, extraprec=200"  # With its defaults, mpmath fails on stiff systems.
MAX_INVERTED_RANK = 3  # The adjugate of a larger Gramian is unreadable.


class RootSum(sp.RootSum):
    """A sum over roots that is never factored, and whose digits and derivatives are right.

    SymPy's own fails to converge at high degree, and takes the roots to be constant in parameters.
    """

    def __new__(cls, f: sp.Expr, term: sp.Lambda, z: sp.Symbol) -> RootSum:
        return cls._new(sp.PurePoly(f, z), term)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        exact = self.xreplace({x: sp.Rational(x) for x in self.atoms(sp.Float)})
        for multiple, guard_bits in PRECISIONS:
            ball = value(exact, bits=multiple * prec + guard_bits).real
            if ball.rel_accuracy_bits() > prec:
                mantissa, exponent = map(int, ball.mid().man_exp())
                return sp.Float(mantissa, precision=prec) * sp.Float(2, precision=prec) ** exponent
        return sp.S.Zero if ball.is_finite() and 0 in ball else sp.nan

    def _lambdacode(self, printer: Any) -> str:
        """Print the real part of the sum over NumPy's roots, or mpmath's, for `lambdify`."""
        f, term, z = self.args
        coefficients = ", ".join(map(printer._print, sp.Poly(f, z).all_coeffs()))
        if printer.printmethod == "_mpmathcode":
            roots = f"{printer._module_format('mpmath.polyroots')}([{coefficients}], {POLYROOTS})"
        else:
            roots = f"{printer._module_format('numpy.roots')}([{coefficients}])"
        # The 0 is the start of Python's sum, and the axis of NumPy's.
        return f"sum([{printer._print(term(z))} for {printer._print(z)} in {roots}], 0).real"

    _numpycode = _lambdacode
    _mpmathcode = _lambdacode

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        f, term, z = self.args
        slope = term(z).diff(x) - term(z).diff(z) * f.diff(x) / f.diff(z)
        return RootSum(f, sp.Lambda(z, slope), z)


class Quadratic(NamedTuple):
    """This is the polynomial s**2 + delta, with delta = coefficient**2 radicand."""

    delta: sp.Expr
    coefficient: sp.Expr
    radicand: sp.Expr
    # This has the sign of delta wherever no `definite` factor is zero. It is 1 or -1 if that sign
    # is known. The `definite` factors are those that do not change sign within the region.
    sign_factor: sp.Expr
    definite: tuple[sp.Expr, ...]

    @classmethod
    def of(cls, delta: sp.Expr, region: Region, is_negative: bool = False) -> Quadratic:
        """`is_negative` says that delta is proven negative, whatever its factors show."""
        coefficient = sp.S.One
        radicand = sp.S.One
        sign_factor = sp.S.One
        definite = []
        content, primitive = delta.as_content_primitive()
        for factor in (content, *sp.Mul.make_args(primitive)):
            base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            half = int(power / 2)  # This rounds towards zero.
            coefficient *= base**half
            radicand *= base ** (power - 2 * half)
            sign = region.sign(base, interior=True) if power % 2 else 1
            sign_factor = sp.Mul(sign_factor, sign or base)
            if sign:
                definite.append(base)
        content, rest = radicand.as_coeff_Mul()
        num, den = (rest * sp.sign(content)).as_numer_denom()
        if is_negative:
            sign_factor = sp.S.NegativeOne
        elif not sign_factor.is_number and (sign := region.sign(sign_factor, interior=True)):
            definite.append(sign_factor)
            sign_factor = sp.Integer(sign)
        return cls(
            delta,
            coefficient * sp.sqrt(abs(content)),
            num.expand() / den,
            sign_factor,
            tuple(definite),
        )

    @property
    def is_a_square(self) -> bool:
        """This tells whether beta needs no square root."""
        return abs(self.radicand) == 1 and all(
            x.exp.is_Integer for x in self.coefficient.atoms(sp.Pow)
        )

    def beta(self, sign: int) -> sp.Expr:
        """Return a square root of sign * delta.

        The basis functions are even in it, so either will do.
        """
        num, den = self.radicand.as_numer_denom()
        return self.coefficient * sp.sqrt((sign * num).expand() / den)


def oscillation(j: int, sign: int, beta: sp.Expr, t: sp.Expr) -> sp.Expr:
    """Return basis function j of s**2 + sign beta**2."""
    if not sign:
        return sp.S.One if j else t
    cos, sin = (sp.cos, sp.sin) if sign > 0 else (sp.cosh, sp.sinh)
    return cos(beta * t) if j else sin(beta * t) / beta


class Signals(NamedTuple):
    """A projector is written in these symbols. `tau` is the variable of integration."""

    x0: list[sp.Symbol]
    xf: list[sp.Symbol]
    u: list[Any]  # These are SymPy's undefined functions.
    tau: sp.Symbol


class Formulas:
    """This writes a derivation in SymPy. A subclass may give names to its recurring parts."""

    def __init__(self, derivation: Derivation, reserved: Iterable[sp.Symbol] = ()) -> None:
        """No name that is chosen will be that of a parameter, or one of `reserved`."""
        self.derivation = derivation
        self.model = derivation.model
        self.region = Region(self.model.assumptions)
        # Each group maps to the expression that is printed for it.
        self.groups = dict(derivation.groups)
        self.names = Names([*self.model.parameters, *self.model.fixed, *reserved, "t", "tf"])
        self.z = sp.Symbol(self.names.fresh("z"))
        self._quadratics: dict[al.Poly, Quadratic] = {}

    def to_sympy(self, x: Number) -> sp.Expr:
        return self.derivation.field.expression(x).xreplace(self.groups)

    def number(self, x: Number) -> sp.Expr:
        return self.to_sympy(x)

    def rate(self, x: Number) -> sp.Expr:
        return self.to_sympy(x)

    def polynomial(self, f: al.Poly) -> sp.Expr:
        return sp.Add(*(self.to_sympy(c) * self.z**k for k, c in enumerate(f)))

    def quadratic(self, f: al.Poly) -> Quadratic:
        if f not in self._quadratics:
            is_negative = self.derivation.real_pairs.get(f[0], False)
            self._quadratics[f] = Quadratic.of(self.to_sympy(f[0]), self.region, is_negative)
        return self._quadratics[f]

    def signs(self, f: al.Poly) -> tuple[int, ...]:
        """Return the signs that delta may have, if it has no one sign."""
        return (0, -1) if f[0] in self.derivation.real_pairs else (1, 0, -1)

    def basis_function(self, h: BasisFunction, t: sp.Expr) -> sp.Expr:
        f, j = h
        if len(f) > 3:
            p = self.polynomial(f)
            z = self.z
            return RootSum(p, sp.Lambda(z, z**j * sp.exp(z * t) / p.diff(z)), z)
        q = self.quadratic(f)
        if q.sign_factor.is_number:
            return oscillation(j, q.sign_factor, q.beta(q.sign_factor), t)
        signs = filter(None, self.signs(f))
        cases = [(oscillation(j, sign, q.beta(sign), t), sign * q.delta > 0) for sign in signs]
        return sp.Piecewise(*cases, (oscillation(j, 0, sp.S.Zero, t), True))

    def group(self, terms: list[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
        """Return the sum of coefficients times functions of time."""
        return sp.Add(*(coefficient * x for coefficient, x in terms))

    def factor(self, M: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
        return M

    def matrix(self, expansion: Expansion, t: sp.Expr) -> sp.ImmutableMatrix:
        """Return the value at time t, each entry grouped by exponential."""
        distinct = dict.fromkeys(h for mode in expansion.terms for h in mode.basis)
        basis = {h: self.basis_function(h, t) for h in distinct}
        groups: dict[Number, list[tuple[sp.Expr, al.Matrix]]] = {}
        for mode, M in expansion.terms.items():
            shape = sp.Mul(t**mode.power, *(basis[h] for h in mode.basis))
            groups.setdefault(mode.rate, []).append((shape, M))
        exponential = {rate: sp.exp(self.rate(rate) * t) for rate in groups}

        def entry(i: int, j: int) -> sp.Expr:
            summands = []
            for rate, terms in groups.items():
                present = [(self.number(M[i, j]), shape) for shape, M in terms if M[i, j]]
                summands.append(exponential[rate] * self.group(present))
            return sp.Add(*summands)

        return sp.ImmutableMatrix(*expansion.shape, lambda i, j: entry(int(i), int(j)))

    def constant(self, M: al.Matrix) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(*M.shape, [self.number(x) for x in M.flat])

    @cached_property
    def phi(self) -> sp.ImmutableMatrix:
        return self.matrix(self.derivation.phi, T)

    @cached_property
    def input_matrix(self) -> sp.ImmutableMatrix:
        return self.matrix(self.derivation.input_matrix, T)

    @cached_property
    def offset(self) -> sp.ImmutableMatrix:
        return self.matrix(self.derivation.offset, T)

    @cached_property
    def gramian(self) -> sp.ImmutableMatrix:
        return self._gramian(self.derivation)

    @cached_property
    def covariance(self) -> sp.ImmutableMatrix:
        return self.gramian if self.model.noise is None else self._gramian(self.derivation.of_noise)

    def _gramian(self, d: Derivation) -> sp.ImmutableMatrix:
        tf = self.model.tf
        if d.gramian is not None:
            return self.matrix(d.gramian, tf)
        F = self.factor(self.matrix(d.F, tf))
        phi = self.factor(self.matrix(d.phi, tf))
        return product(F, phi.T) - self.matrix(d.F.at_zero(), tf)

    @cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        return self.matrix(self.derivation.jacobian, self.model.tf)

    def response(self, t: sp.Expr) -> sp.ImmutableMatrix:
        """Return G(t) = Phi(tf - t) B."""
        return self.matrix(self.derivation.response, self.model.tf - t)

    def vector(self, stem: str, length: int) -> list[str]:
        return [self.names.fresh(f"{stem}{i + 1}") for i in range(length)]

    @cached_property
    def signals(self) -> Signals:
        n = self.model.n
        m = self.model.m
        x0, xf = ([sp.Symbol(name) for name in self.vector(stem, n)] for stem in ("x0_", "xf_"))
        u = [self.names.fresh("u")] if m == 1 else self.vector("u", m)
        tau = sp.Symbol(self.names.fresh(TAU.name, "sigma"))
        return Signals(x0, xf, list(map(sp.Function, u)), tau)

    def free_response(self, x0: Sequence[sp.Expr]) -> sp.ImmutableMatrix:
        """Return the final state with no input, Phi(tf) x0 + offset(tf)."""
        phi, offset = (self.at_horizon(name) for name in ("phi", "offset"))
        return product(phi, sp.Matrix(x0)) + offset

    def at_horizon(self, name: str) -> sp.ImmutableMatrix:
        return self.matrix(getattr(self.derivation, name), self.model.tf)

    def terminal_error(self, G: sp.Matrix) -> sp.ImmutableMatrix:
        """Return xf less the final state under u, given G(tau)."""
        x0, xf, u, tau = self.signals
        driven = product(G, sp.Matrix([f(tau) for f in u]))
        integrals = driven.applyfunc(
            lambda x: sp.Integral(x, (tau, 0, self.model.tf)) if x != 0 else x
        )
        return sp.ImmutableMatrix(xf) - self.free_response(x0) - integrals

    @cached_property
    def projector(self) -> sp.ImmutableMatrix | sp.MatrixExpr:
        """This is P(u)(t).

        From rank 4 on, W stays under an inverse sign, as its adjugate is unreadable.
        """
        d = self.derivation
        _, _, u, tau = self.signals
        given = sp.ImmutableMatrix([f(T) for f in u])
        G = self.response(T)
        W = self.gramian
        terminal_error = self.terminal_error(self.response(tau))
        if not d.rank:
            return given
        if d.rank < self.model.n:
            V = self.constant(d.reachable)
            G = product(V, G)
            W = product(product(V, W), V.T)
            terminal_error = product(V, terminal_error)
        if d.rank > MAX_INVERTED_RANK:
            return sp.MatAdd(given, sp.MatMul(G.T, sp.Inverse(W), terminal_error))
        return given + product(G.T, product(inverse(W), terminal_error))


def product(a: sp.Matrix, b: sp.Matrix) -> sp.ImmutableMatrix:
    """Multiply two matrices, with no attempt to simplify the result."""
    rows: Sequence[list[sp.Expr]] = a.tolist()
    columns = b.T.tolist()
    return sp.ImmutableMatrix([[sp.Add(*map(sp.Mul, x, y)) for y in columns] for x in rows])


def inverse(M: sp.Matrix) -> sp.ImmutableMatrix:
    """Invert a small matrix as its adjugate over its determinant, and simplify nothing."""
    blank = sp.Matrix(*M.shape, lambda i, j: sp.Dummy() if M[i, j] != 0 else 0)
    entries = {x: y for x, y in zip(blank, M, strict=True) if y != 0}
    determinant = blank.det(method="laplace")
    return sp.ImmutableMatrix(blank.adjugate(method="laplace") / determinant).xreplace(entries)
