"""A formula beside the truth: entry by entry for the numbers, and as identities for a proof."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product as pairs

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from .._errors import DeriveError
from .._exact.expansion import Wave
from .._exact.symbolic import Formulas, inverse, oscillation, product
from .._model import TF, Model, T
from .._read.arithmetic import substitute
from .affine import Affine, Signals, affine

QUANTITIES = {
    "phi": "transition matrix",
    "gramian": "Gramian",
    "jacobian": "Jacobian",
    "inverse_jacobian": "inverse Jacobian",
    "projector": "projector",
}
Proof = Callable[[], Iterable[sp.Expr]]  # expressions that all vanish only if the formula is right


@dataclass(frozen=True)
class Comparison:
    model: Model
    labels: list[str]
    given: list[sp.Expr]
    truth: list[sp.Expr]
    proofs: list[Proof]
    square: bool = False  # the entries are those of a square matrix
    instants: tuple[sp.Symbol, ...] = ()  # symbols that lie in the horizon


class Truth(Formulas):
    """The formulas without cases: where a frequency is imaginary, its cosine is a cosh."""

    def wave(self, wave: Wave, t: sp.Expr) -> sp.Expr:
        f, j = wave
        if len(f) == 3:
            q = self.quadratic(f)
            sign = q.gate if q.gate.is_number else 1
            return oscillation(j, sign, q.beta(sign), t)
        if len(f) == 5 and not f[1] and not f[3]:  # two frequencies, which people do write out
            b, c = self.number(f[2]), self.number(f[0])
            gap = sp.sqrt(sp.factor(b * b - 4 * c))
            slow, fast = (oscillation(j % 2, 1, sp.sqrt((b + x) / 2), t) for x in (-gap, gap))
            return (slow - fast if j < 2 else ((b + gap) * fast - (b - gap) * slow) / 2) / gap
        return super().wave(wave, t)


def inverted(M: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    if M.rows <= 3:
        return inverse(M)
    whole = sp.Inverse(M)
    return sp.ImmutableMatrix(*M.shape, lambda i, j: MatrixElement(whole, i, j))


def entrywise(model: Model, given: sp.Matrix, truth: sp.Matrix, *proofs: Proof) -> Comparison:
    labels = [f"entry ({i + 1}, {j + 1})" for i, j in pairs(range(truth.rows), range(truth.cols))]
    ways = list(proofs) or [lambda: given - truth]
    return Comparison(model, labels, list(given), list(truth), ways, truth.is_square)


def matrix_comparison(forms: Formulas, quantity: str, F: sp.ImmutableMatrix) -> Comparison:
    model, n = forms.model, forms.model.n
    if F.shape != (n, n):
        raise DeriveError(
            f"the {QUANTITIES[quantity]} is {n}x{n}, but the formula is {F.rows}x{F.cols}"
        )
    if quantity != "phi" and T in F.free_symbols:
        raise DeriveError(
            f"the {QUANTITIES[quantity]} does not depend on t; write tf for the horizon"
        )
    if quantity == "inverse_jacobian":
        if forms.derivation.rank < n:
            raise DeriveError("the system is not controllable, so its Jacobian has no inverse")
        J = forms.jacobian
        return entrywise(model, F, inverted(J), lambda: product(F, J) - sp.eye(n))
    truth = getattr(forms, quantity)
    proofs: list[Proof] = [lambda: F - truth]
    if quantity == "phi" or model.tf == TF:
        proofs.append(lambda: _initial_value_problem(model, quantity, F))
    return entrywise(model, F, truth, *proofs)


def _initial_value_problem(model: Model, quantity: str, F: sp.Matrix) -> list[sp.Expr]:
    """The equations that define the quantity. They need no eigenvalues, so any radicals will do."""
    t, A, BB = T if quantity == "phi" else TF, model.A, product(model.B, model.B.T)
    for node in F.atoms(sp.Function, sp.Pow, sp.Integral):  # Uniqueness needs a smooth function.
        entire = node.func in (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh) or (
            node.is_Pow
            and (isinstance(node.base, sp.exp) or (node.exp.is_Integer and node.exp > 0))
        )
        if t in node.free_symbols and not entire:
            return [sp.S.One]
    start, rest = substitute(F, {t: sp.S.Zero}), product(A, F) - F.diff(t)
    if quantity == "phi":
        return [*(start - sp.eye(model.n)), *rest]
    if quantity == "gramian":
        return [*start, *(rest + product(F, A.T) + BB)]
    return [*start, *(substitute(rest, {t: sp.S.Zero}) - BB), *(rest.diff(t) + product(rest, A.T))]


def operator_comparison(
    model: Model,
    signals: Signals,
    given: Affine,
    truth: Affine,
    *proofs: Proof,
    ends: list[str] | None = None,
) -> Comparison:
    x0, xf, u, tau = signals
    columns = [
        *(f"the coefficient of {f(T)}" for f in u),
        *(ends or (f"the coefficient of {x}" for x in (*x0, *xf))),
        *(f"the weight of {f(tau)} in the integrals" for f in u),
        "the constant term",
    ]
    F, exact = sp.Matrix.hstack(*given), sp.Matrix.hstack(*truth)
    labels = [x + f" in row {i + 1}" * (F.rows > 1) for i in range(F.rows) for x in columns]
    ways = list(proofs) or [lambda: F - exact]
    return Comparison(model, labels, list(F), list(exact), ways, instants=(T, tau))


def projector_comparison(forms: Formulas, signals: Signals, F: sp.ImmutableMatrix) -> Comparison:
    """P(u) = u + H (xf - Phi x0 - integral of G u), where H W = G^T."""
    d, model, (n, m) = forms.derivation, forms.model, forms.model.B.shape
    if len(F) != m or min(F.shape) > 1:
        raise DeriveError(f"the projector has {m} entries, but the formula is {F.rows}x{F.cols}")
    given = affine(list(F), signals, model.tf)
    phi, G, inside = forms.matrix(d.phi, model.tf), forms.response(T), forms.response(signals.tau)
    W, free = forms.gramian, given.start + product(given.end, phi)

    def identities() -> list[sp.Expr]:
        kernel = given.kernel + product(given.end, inside)
        return [
            *given.constant,
            *(given.direct - sp.eye(m)),
            *free,
            *kernel,
            *(product(given.end, W) - G.T),
        ]

    if d.rank == n:
        H, ends, shown = product(G.T, inverted(W)), None, given
        start, end = -product(H, phi), H
    else:  # The formula matters only for targets that can be reached.
        V = forms.constant(d.reachable) if d.rank else sp.zeros(1, n)
        H = (
            product(product(V, G).T, inverted(product(product(V, W), V.T)))
            if d.rank
            else sp.zeros(m, 1)
        )
        H = product(H, V)
        ends = [f"the effect of {x} when xf follows the free motion" for x in signals.x0]
        ends += [f"the effect of moving xf along {row}" for row in V.tolist()]
        shown = given._replace(start=free, end=product(given.end, V.T))
        start, end = sp.zeros(m, n), product(H, V.T)
    truth = Affine(sp.eye(m), start, end, -product(H, inside), sp.zeros(m, 1))
    return operator_comparison(model, signals, shown, truth, identities, ends=ends)
