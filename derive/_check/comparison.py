"""A formula and the true one, paired entry by entry for sampling and as identities for a proof."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product as pairs
from typing import NamedTuple

import sympy as sp

from .._base.errors import DeriveError
from .._exact.expansion import BasisFunction
from .._exact.least_energy import inverted
from .._exact.symbolic import Formulas, Signals, oscillation, product
from .._plant.model import Model, T
from .affine import Affine, affine

QUANTITIES = {
    "phi": "transition matrix",
    "input_matrix": "input matrix",
    "gramian": "Gramian",
    "covariance": "covariance",
    "jacobian": "Jacobian",
    "inverse_jacobian": "inverse Jacobian",
    "inverse_gramian": "inverse Gramian",
    "projector": "projector",
    "control": "control of least energy",
    "energy": "least energy",
}
# These matrices are functions of t. The others are functions of the horizon.
MATRICES_IN_T = ("phi", "input_matrix")
GRAMIANS = ("gramian", "covariance")  # The covariance is the Gramian of the noise.
# A proof gives expressions that all vanish only if the formula is right.
Proof = Callable[[], Iterable[sp.Expr]]


class Alternative(NamedTuple):
    """Something else that a wrong formula may be, and the hint that says so."""

    sentence: str
    comparison: Callable[[], Comparison]


@dataclass(frozen=True)
class Comparison:
    model: Model
    labels: list[str]
    given: list[sp.Expr]
    truth: list[sp.Expr]
    proofs: list[Proof]
    square: bool = False  # This is set if the entries are those of a square matrix.
    instants: tuple[sp.Symbol, ...] = ()  # These symbols are times between 0 and tf.
    qualifier: str = ""  # These words follow the quantity's name in a verdict.
    alternatives: tuple[Alternative, ...] = ()
    # This gives the comparison at -t. It is set if the one for t > 0 does not cover that.
    negative_times: Callable[[], Comparison] | None = None
    why_negative_times: str = ""  # This sentence tells the user why negative times count.
    # For a Gramian, this compares the formula with Gamma Gamma^T, the noise of a held input.
    held: Callable[[], Comparison] | None = None


class Truth(Formulas):
    """These are the true formulas without cases, since the cos of an imaginary angle is a cosh."""

    def basis_function(self, h: BasisFunction, t: sp.Expr) -> sp.Expr:
        f, j = h
        if len(f) == 3:
            q = self.quadratic(f)
            sign = q.sign_factor if q.sign_factor.is_number else 1
            return oscillation(j, sign, q.beta(sign), t)
        # People do write out the two frequencies of a quadratic in s**2.
        if len(f) == 5 and not f[1] and not f[3]:
            b = self.number(f[2])
            c = self.number(f[0])
            gap = sp.sqrt(sp.factor(b * b - 4 * c))
            slow, fast = (oscillation(j % 2, 1, sp.sqrt((b + x) / 2), t) for x in (-gap, gap))
            return (slow - fast if j < 2 else ((b + gap) * fast - (b - gap) * slow) / 2) / gap
        return super().basis_function(h, t)


def entrywise(model: Model, given: sp.Matrix, truth: sp.Matrix, *proofs: Proof) -> Comparison:
    labels = [f"entry ({i + 1}, {j + 1})" for i, j in pairs(range(truth.rows), range(truth.cols))]
    attempts = list(proofs) or [lambda: given - truth]
    return Comparison(model, labels, list(given), list(truth), attempts, truth.is_square)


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
    F = sp.Matrix.hstack(*given)
    exact = sp.Matrix.hstack(*truth)
    labels = [x + f" in row {i + 1}" * (F.rows > 1) for i in range(F.rows) for x in columns]
    attempts = list(proofs) or [lambda: F - exact]
    return Comparison(model, labels, list(F), list(exact), attempts, instants=(T, tau))


def projector_comparison(signals: Signals, forms: Formulas, F: sp.ImmutableMatrix) -> Comparison:
    """Compare with P(u) = u + H (xf - Phi x0 - offset - integral of G u), where H W = G^T."""
    d = forms.derivation
    model = forms.model
    n, m = model.B.shape
    if len(F) != m or min(F.shape) > 1:
        raise DeriveError(f"the projector has {m} entries, but the formula is {F.rows}x{F.cols}")
    given = affine(list(F), signals, model.tf)
    phi = forms.matrix(d.phi, model.tf)
    G = forms.response(T)
    inside = forms.response(signals.tau)
    W = forms.gramian
    offset = forms.at_horizon("offset")
    free = given.start + product(given.end, phi)
    constant = given.constant + product(given.end, offset)

    def identities() -> list[sp.Expr]:
        kernel = given.kernel + product(given.end, inside)
        return [
            *constant,
            *(given.direct - sp.eye(m)),
            *free,
            *kernel,
            *(product(given.end, W) - G.T),
        ]

    if d.rank == n:
        H = product(G.T, inverted(W))
        ends = None
        shown = given
        start = -product(H, phi)
        end = H
        rest = -product(H, offset)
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
        shown = given._replace(start=free, end=product(given.end, V.T), constant=constant)
        start = sp.zeros(m, n)
        end = product(H, V.T)
        rest = sp.zeros(m, 1)
    truth = Affine(sp.eye(m), start, end, -product(H, inside), rest)
    comparison = operator_comparison(model, signals, shown, truth, identities, ends=ends)
    without_u = truth._replace(direct=sp.zeros(m, m), kernel=sp.zeros(m, m))
    control = Alternative(
        "It is P(0), the control of least energy, which --control checks. The projector also has "
        "terms in u.",
        lambda: operator_comparison(model, signals, shown, without_u, ends=ends),
    )
    return replace(comparison, alternatives=(control,))
