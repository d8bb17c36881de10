"""The closed forms of a model, and their exact verification.

Phi is the inverse Laplace transform of (sI - A)^-1. Let F be the sum of the residues of
exp(s t) (sI - A)^-1 B B^T (sI + A^T)^-1 at the eigenvalues of A. Then F' + F A^T = Phi B B^T, so

    W(t) = F(t) Phi(t)^T - F(0)        J(t) = F(0) Phi(-t)^T - F(t).

Where two eigenvalues add up to zero a pole has a higher order, and nothing else changes.

Gamma, the integral of Phi B from 0 to t, is the inverse Laplace transform of (sI - A)^-1 B / s. A
singular A only raises the order of the pole at 0.

The drift and the noise are each another B. The offset is the Gamma of the drift, and the covariance
is the W of the noise.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from .._base.errors import DeriveError
from .._plant.model import Model
from .._plant.region import Region
from . import algebra as al
from .algebra import Matrix, Poly
from .expansion import Expansion
from .field import Field, Number, hidden_relation
from .groups import Grouping, ungrouped
from .real_poles import real_pairs
from .residues import factor_characteristic, residues

IDENTITIES = "Phi' = A Phi, Phi(0) = I, W' = Phi B B^T Phi^T, W(0) = 0"


@dataclass(frozen=True)
class Derivation:
    """Verified closed forms, as functions of time."""

    model: Model
    field: Field
    # Each symbol that names a group maps to its expression in the parameters.
    groups: Mapping[sp.Symbol, sp.Expr]
    A: Matrix
    B: Matrix
    drift: Matrix  # This is a column, of zeros if the model has no drift.
    noise: Matrix | None
    factors: Counter[Poly]  # These are the factors of the characteristic polynomial.
    phi: Expansion
    response: Expansion  # This is the impulse response Phi B.
    F: Expansion
    # This is W multiplied out, or None if that would be longer than F Phi^T - F(0).
    gramian: Expansion | None
    reachable: Matrix  # Its rows span the reachable subspace.
    # These are minors of [B, AB, ...]. The rank holds wherever one of them is not zero.
    minors: tuple[Number, ...]

    @property
    def rank(self) -> int:
        return len(self.reachable)

    @property
    def is_nilpotent(self) -> bool:
        return all(f == (0, 1) for f in self.factors)

    def in_parameters(self, x: Number) -> sp.Expr:
        return self.field.expression(x).xreplace(self.groups)

    @cached_property
    def real_pairs(self) -> dict[Number, bool]:
        """Each delta of a pair of poles that is proven real maps to whether it is never zero."""
        return real_pairs(self.A, self.factors, self.in_parameters, Region(self.model.assumptions))

    @cached_property
    def jacobian(self) -> Expansion:
        return self.F.at_zero() @ self.phi.reversed().T + -self.F

    @cached_property
    def input_matrix(self) -> Expansion:
        """This is Gamma. It is derived and verified when it is first asked for."""
        return self._integral(self.B)

    @cached_property
    def offset(self) -> Expansion:
        """This is the integral of Phi times the drift: the state that the drift alone causes."""
        return (
            self._integral(self.drift) if any(self.drift.flat) else Expansion(self.drift.shape, [])
        )

    @cached_property
    def of_noise(self) -> Derivation:
        """This has N for its B, so its Gramian is the covariance.

        B takes the place of N, so that the model keeps all its parameters.
        """
        if self.noise is None:
            return self
        model = replace(self.model, B=self.model.noise, noise=self.model.B, has_input=True)
        try:
            driven = _driven(self.A, self.noise, self.factors, self.phi, al.resolvent(self.A)[1])
        except ZeroDivisionError:
            raise hidden_relation() from None
        return replace(self, model=model, B=self.noise, noise=self.B, **driven)

    def _integral(self, B: Matrix) -> Expansion:
        poles = self.factors + Counter([(fmpq(0), fmpq(1))])
        try:
            numerator = [al.matmul(N, B) for N in al.resolvent(self.A)[1]]
            gamma = residues(numerator, poles, list(poles))
        except ZeroDivisionError:
            raise hidden_relation() from None
        proofs = {
            "Gamma' = Phi B": gamma.derivative().equals(self.phi @ Expansion.constant(B)),
            "Gamma(0) = 0": not gamma.at_zero().terms,
        }
        require(proofs)
        return gamma


def derive(model: Model, grouping: Grouping | None = None) -> Derivation:
    """Derive the closed forms of a model, in groups or else in its parameters, and verify them."""
    try:
        return _derive(model, grouping or ungrouped(model))
    except ZeroDivisionError:
        raise hidden_relation() from None


def _derive(model: Model, grouping: Grouping) -> Derivation:
    field = Field()
    matrices = grouping.in_field(field)
    A = matrices["A"]
    B = matrices["B"]
    drift = matrices.get("drift", al.zeros((model.n, 1)))
    factors = factor_characteristic(field, A)
    adjugate = al.resolvent(A)[1]
    phi = residues(adjugate, factors, list(factors))
    driven = _driven(A, B, factors, phi, adjugate)
    noise = matrices.get("noise")
    return Derivation(model, field, grouping.groups, A, B, drift, noise, factors, phi, **driven)


def _driven(
    A: Matrix, B: Matrix, factors: Counter[Poly], phi: Expansion, adjugate: list[Matrix]
) -> dict[str, Any]:
    """Return the fields of a derivation that depend on B, once they are verified."""
    n = len(A)
    # The adjugate of sI + A^T is that of sI - A, transposed and reflected.
    left = np.array([al.matmul(N, B) for N in adjugate])
    right = [M.T * (-1) ** (n - 1 - k) for k, M in enumerate(left)]
    numerator = []
    for degree in range(2 * n - 1):
        pairs = range(max(0, degree - n + 1), min(degree, n - 1) + 1)
        columns = [left[i] for i in pairs]
        rows = [right[degree - i] for i in pairs]
        numerator.append(al.matmul(np.hstack(columns), np.vstack(rows)))
    mirrored = Counter({al.reflected(f): count for f, count in factors.items()})
    F = residues(numerator, factors + mirrored, list(factors) if any(B.flat) else [])

    small = n <= 4 and all(len(f) <= 3 for f in factors) or all(f == (0, 1) for f in factors)
    gramian = F @ phi.T + -F.at_zero() if small else None
    response = phi @ Expansion.constant(B)
    verify(A, B, phi, response, F, gramian)
    reachable, minors = _controllability(A, B)
    return {
        "response": response,
        "F": F,
        "gramian": gramian,
        "reachable": reachable,
        "minors": minors,
    }


def verify(
    A: Matrix, B: Matrix, phi: Expansion, response: Expansion, F: Expansion, W: Expansion | None
) -> None:
    """Prove the defining identities, mode by mode."""
    a, b, one = map(Expansion.constant, (A, B, al.identity(len(A))))
    proofs = {
        "Phi' = A Phi": phi.derivative().equals(a @ phi),
        "Phi(0) = I": phi.at_zero().equals(one),
        # With the two above, this gives W' = Phi B B^T Phi^T and W(0) = 0 for W = F Phi^T - F(0).
        "F' + F A^T = Phi B B^T": (F.derivative() + F @ a.T).equals(response @ b.T),
        "W' = Phi B B^T Phi^T": W is None or W.derivative().equals(response @ response.T),
        "W(0) = 0": W is None or not W.at_zero().terms,
    }
    require(proofs)


def require(proofs: dict[str, bool]) -> None:
    for identity, holds in proofs.items():
        if not holds:
            raise DeriveError(f"the derived formulas fail {identity}; this is a fault in derive")


def _controllability(A: Matrix, B: Matrix) -> tuple[Matrix, tuple[Number, ...]]:
    """Return the reachable subspace, and minors from several orderings of the Krylov vectors."""
    minors = []
    for first in range(B.shape[1]):
        for chain_by_chain in (False, True):
            echelon = al.EchelonBasis()
            queue = list(np.roll(B.T, -first, axis=0))
            while queue and len(echelon.rows) < len(A):
                if echelon.add(v := queue.pop(0)):
                    queue.insert(
                        0 if chain_by_chain else len(queue), al.matmul(A, v[:, None])[:, 0]
                    )
            basis = np.array(list(echelon.rows.values()), object).reshape(-1, len(A))
            if isinstance(echelon.minor, fmpq):
                return basis, (echelon.minor,)
            minors.append(echelon.minor)
    return basis, tuple(dict.fromkeys(minors))
