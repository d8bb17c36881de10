"""(zI - A)^-1 as N(z) / chi(z), where chi is the minimal polynomial of A."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from . import algebra as al
from .algebra import Matrix, Poly
from .derivation import Derivation, require

Polynomials = list[list[Poly]]  # This is a matrix of polynomials, as a list of rows.


class Resolvent(NamedTuple):
    factors: Counter[Poly]  # These are the factors of chi.
    N: Polynomials
    g: dict[str, Polynomials]  # This is N times B, times the drift, and times any noise.


def resolvent(d: Derivation) -> Resolvent:
    N = _entries(al.resolvent(d.A)[1])
    factors = d.factors.copy()
    for f in factors:
        while factors[f] > 1 and not any(al.divide(p, f)[1] for row in N for p in row):
            N = [[al.divide(p, f)[0] for p in row] for row in N]
            factors[f] -= 1
    chi = al.multiply(*factors.elements())
    matrices = coefficients(N, len(chi))
    products = zip([0 * d.A, *matrices], matrices, chi, strict=False)
    one = al.identity(len(d.A))
    holds = all((lower - al.matmul(d.A, M) == one * c).all() for lower, M, c in products)
    require({"(zI - A) N = chi I": holds})
    columns = {"B": d.B, "drift": d.drift} | ({} if d.noise is None else {"noise": d.noise})
    g = {name: _entries([al.matmul(M, B) for M in matrices]) for name, B in columns.items()}
    return Resolvent(factors, N, g)


def coefficients(M: Polynomials, count: int) -> list[Matrix]:
    """Return the matrices that multiply 1, z, z^2 and so on."""
    return [
        np.array([[p[k] if k < len(p) else al.ZERO for p in row] for row in M], object)
        for k in range(count)
    ]


def _entries(matrices: list[Matrix]) -> Polynomials:
    rows, columns = matrices[0].shape
    return [[al.trimmed(M[i, j] for M in matrices) for j in range(columns)] for i in range(rows)]
