"""A proof that poles are real, as they are in RC networks, compartments and rooms.

Take a block of states that all reach each other. If there are positive weights with
w_i A_ij = w_j A_ji, it is similar to a symmetric matrix, so its eigenvalues are real. By continuity
they are real where a coupling vanishes, too. If the block is a chain in which no coupling can
vanish, it is a Jacobi matrix, whose eigenvalues are also distinct. For two states this says that
the discriminant (A_11 - A_22)**2 + 4 A_12 A_21 is a square plus a positive product.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from .._plant.region import Region
from . import algebra as al
from .algebra import Matrix, Poly
from .field import Number
from .residues import centered

Writer = Callable[[Number], sp.Expr]  # This writes a number in the parameters, factored.


def real_pairs(
    A: Matrix, factors: Iterable[Poly], write: Writer, region: Region
) -> dict[Number, bool]:
    """Find the quadratic factors (s - rate)**2 + delta whose roots are proven to be real.

    Each such delta maps to whether the two roots are also proven to be distinct.
    """
    quadratics = [f for f in factors if len(f) == 3]
    found: dict[Number, bool] = {}
    graph = range(len(A)), np.argwhere(A).tolist()
    for states in strongly_connected_components(graph) if quadratics else ():
        block = A[np.ix_(states, states)]
        if len(block) > 1 and _is_symmetrizable(block, write, region):
            characteristic = al.resolvent(block)[0]
            is_jacobi = _is_unbroken_chain(block, write, region)
            for f in quadratics:
                if not al.divide(characteristic, f)[1]:
                    delta = centered(f)[1][0]
                    found[delta] = is_jacobi or found.get(delta, False)
    return found


def _links(block: Matrix) -> list[tuple[int, int]]:
    return [(i, j) for i, j in combinations(range(len(block)), 2) if block[i, j] or block[j, i]]


def _is_positive(x: sp.Expr, region: Region) -> bool:
    signs = [region.sign(factor, interior=True) or 0 for factor in sp.Mul.make_args(x)]
    return (math.prod(signs) or region.sign(x, interior=True)) == 1


def _is_symmetrizable(block: Matrix, write: Writer, region: Region) -> bool:
    """A spanning tree fixes the weights, and the links that close a loop must agree with them."""
    links = _links(block)
    if not all(_is_positive(write(block[i, j] * block[j, i]), region) for i, j in links):
        return False
    weights: dict[int, Number] = {0: al.ONE}
    while len(weights) < len(block):
        i, j = next(
            (i, j) for i in weights for j, x in enumerate(block[i]) if x and j not in weights
        )
        weights[j] = weights[i] * block[i, j] / block[j, i]
    ratios = (weights[i] * block[i, j] / (weights[j] * block[j, i]) for i, j in links)
    return all(sp.cancel(write(ratio)) == 1 for ratio in ratios)


def _is_unbroken_chain(block: Matrix, write: Writer, region: Region) -> bool:
    links = _links(block)
    is_chain = len(links) < len(block) and np.bincount(np.ravel(links)).max() <= 2
    couplings = (sp.numer(write(block[i, j] * block[j, i])) for i, j in links)
    return is_chain and all(region.nonzero(y) for x in couplings for y in sp.Mul.make_args(x))
