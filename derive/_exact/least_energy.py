"""The control of least energy between two end states, and that energy, in closed form."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement
from sympy.polys.matrices import DomainMatrix

from .._base.errors import DeriveError
from .._plant.model import EndStates, T
from . import algebra as al
from .symbolic import Formulas, inverse, product

MAX_ADJUGATE_ROWS = 4  # A larger block of W stays under an inverse sign.


def is_rational(M: sp.Matrix) -> bool:
    return not M.has(sp.Function, sp.RootSum) and all(x.exp.is_Integer for x in M.atoms(sp.Pow))


def inverted(M: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    """Return the inverse, block by block.

    It is factored where the entries are rational functions.
    """
    result = sp.zeros(*M.shape)
    for indices in M.connected_components():
        block = M.extract(indices, indices)
        if is_rational(block) and (len(block.free_symbols) <= 2 or block.rows <= MAX_ADJUGATE_ROWS):
            part = DomainMatrix.from_Matrix(block).to_field().inv().to_Matrix().applyfunc(sp.factor)
        elif block.rows <= MAX_ADJUGATE_ROWS:
            part = inverse(block)
        else:
            whole = sp.Inverse(block)
            part = sp.Matrix(*block.shape, lambda i, j, whole=whole: MatrixElement(whole, i, j))
        for (i, j), x in np.ndenumerate(np.array(part.tolist(), object)):
            result[indices[i], indices[j]] = x
    return sp.ImmutableMatrix(result)


class LeastEnergy:
    """The control is G(t)^T W^-1 e and its energy e^T W^-1 e / 2.

    Here e = xf - Phi(tf) x0 - offset(tf).

    G, W and e keep only `rows`: the entries of xf that are given, less those that follow from the
    others because the system is not controllable.
    """

    def __init__(self, forms: Formulas, ends: EndStates) -> None:
        self.forms = forms
        self.ends = ends
        d = forms.derivation
        self.given = [i for i, x in enumerate(ends.xf) if x is not None]
        echelon = al.EchelonBasis()
        self.rows = [i for i in self.given if echelon.add(d.reachable[:, i])]
        free_response = forms.free_response(ends.x0)
        self.target_gap = {i: ends.xf[i] - free_response[i] for i in self.given}
        self.G = forms.response(T).extract(self.rows, list(range(d.model.m)))
        self.W = forms.gramian.extract(self.rows, self.rows)
        self.terminal_error = sp.ImmutableMatrix(
            len(self.rows), 1, [self.target_gap[i] for i in self.rows]
        )
        self._require_reachable()

    def _require_reachable(self) -> None:
        V = self.forms.constant(self.forms.derivation.reachable)
        independent = V.extract(list(range(V.rows)), self.rows)
        for i in sorted(set(self.given) - set(self.rows)):
            weights = independent.solve_least_squares(V[:, i]) if self.rows else self.terminal_error
            gap = self.target_gap[i] - sum(
                w * e for w, e in zip(weights, self.terminal_error, strict=True)
            )
            if sp.cancel(sp.expand(gap)) != 0:
                raise DeriveError(
                    f"the system is not controllable, and entry {i + 1} of xf is not where the "
                    "others and x0 put it; give that value, or write free for it"
                )

    @cached_property
    def multiplier(self) -> sp.ImmutableMatrix:
        """This is W^-1 e."""
        return (
            _factored(product(inverted(self.W), self.terminal_error))
            if self.rows
            else self.terminal_error
        )

    @cached_property
    def control(self) -> sp.ImmutableMatrix:
        if not self.rows:
            return sp.ImmutableMatrix.zeros(self.forms.model.m, 1)
        return _factored(product(self.G.T, self.multiplier))

    @cached_property
    def energy(self) -> sp.Expr:
        return (
            _factored(product(self.terminal_error.T / 2, self.multiplier))[0]
            if self.rows
            else sp.S.Zero
        )


def _factored(M: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    return M.applyfunc(sp.factor) if is_rational(M) and not M.has(MatrixElement) else M
