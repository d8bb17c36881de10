"""The intermediate form of a formula: named steps, and then a matrix in those names.

`bounded_form.py` adds the error bounds. Then `printing.py` prints it as Python, and `c/formulas.py`
as C.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from runtime._standalone.checks import Array

from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._notation.blocks import Equation
from .._notation.notation import Notation, is_short
from .._plant.model import Names
from .facts import is_polynomial

EXACT_ROOM = 1500  # characters of exact constants in a matrix; longer ones are rounded
PRODUCT_ROOM = 4000  # characters of W or J; a longer one is left as a product of two matrices
_WAVES = {sp.cos: "c", sp.cosh: "c", sp.sin: "s", sp.sinh: "s"}


class Let(NamedTuple):
    name: sp.Symbol
    value: sp.Expr


class Waves(NamedTuple):
    """cos(beta t) and sin(beta t) / beta, where beta**2 = delta has any sign."""

    cosine: sp.Symbol
    sine: sp.Symbol
    delta: sp.Symbol
    time: sp.Expr


class RootSums(NamedTuple):
    """For each j, the sum of z**j exp(z t) / f'(z) over the roots z of the monic polynomial f."""

    names: list[sp.Symbol]
    coefficients: list[sp.Expr]  # of f, from the highest power
    time: sp.Expr


Step = Let | Waves | RootSums


class Formula(NamedTuple):
    steps: list[Step]
    matrix: sp.Matrix
    names: Names  # a source of names that the formula does not use
    # With these, `matrix` is a row of modes, and the formula is the sum of each times its own.
    constants: tuple[Array, ...] = ()


class Forms:
    """The formulas of a system in the report's notation. None of their own names is in `taken`."""

    def __init__(self, d: Derivation, taken: Iterable[object]) -> None:
        self.d = d
        self.taken = list(taken)
        self.polynomial = is_polynomial(d)
        self.notation = Notation(d)

    def stays_exact(self, expansion: Expansion) -> bool:
        """Whether a sum of single modes keeps its exact constants. Otherwise they are rounded."""
        model = self.d.model
        B = model.drift if model.drift is not None and expansion is self.d.offset else model.B
        if model.A.free_symbols or (expansion is not self.d.phi and B.free_symbols):
            return True
        return self.polynomial or (self._has_plain_modes() and is_short(expansion, EXACT_ROOM))

    def explicit_gramian(self) -> Expansion | None:
        """W multiplied out, if that is short."""
        return self._explicit(lambda: self.d.gramian)

    def explicit_jacobian(self) -> Expansion | None:
        """J multiplied out, if that is short."""
        may_be_short = self.polynomial or is_short(self.d.F, PRODUCT_ROOM)
        return self._explicit(lambda: self.d.jacobian if may_be_short else None)

    def exact(self, expansion: Expansion, time: sp.Symbol) -> Formula:
        M = self.notation.matrix(expansion, time)
        waves = (function for group in self.notation.functions.values() for function in group)
        abbreviations = self._abbreviations()
        names = Names([*self.taken, *M.free_symbols, *(x.name for x in abbreviations), *waves])
        modes = _Modes(self.notation, names, time)
        M = M.xreplace(dict(modes.name_all(M)))
        used = M.free_symbols | modes.symbols
        steps: list[Step] = []
        for step in reversed(abbreviations):
            if step.name in used:
                steps.insert(0, step)
                used |= step.value.free_symbols
        return Formula([*steps, *modes.steps], M, names)

    def _explicit(self, expansion: Callable[[], Expansion | None]) -> Expansion | None:
        explicit = expansion() if self._has_plain_modes() else None
        return explicit if self.polynomial or is_short(explicit, PRODUCT_ROOM) else None

    def _has_plain_modes(self) -> bool:
        """Whether exact modes evaluate well. Numbers allow better: roots that are split apart."""
        if self.d.model.A.free_symbols:
            return True
        waves = {wave.f for mode in self.d.phi.terms for wave in mode.basis}
        return all(len(f) == 3 and self.notation.quadratic(f).sign_factor == 1 for f in waves)

    def _abbreviations(self) -> list[Let]:
        groups = [Let(*x) for x in self.notation.named_groups.items()]
        rates = [Let(*x) for x in self.notation.definitions if isinstance(x, Equation)]
        return groups + rates + [Let(name, x) for x, name in self.notation.factors.items()]


class _Modes:
    """The steps that compute each function of time in a formula once."""

    def __init__(self, notation: Notation, names: Names, time: sp.Symbol) -> None:
        self.notation = notation
        self.names = names
        self.time = time
        self.steps: list[Step] = []
        self.symbols: set[sp.Symbol] = set()  # that the steps use

    def name_all(self, M: sp.Matrix) -> Iterator[tuple[sp.Expr, sp.Symbol]]:
        by_stem: dict[str, list[sp.Expr]] = {}
        for call in sorted(M.atoms(sp.exp, *_WAVES), key=sp.default_sort_key):
            if call.has(self.time):
                falls = call.args[0].could_extract_minus_sign()
                stem = _WAVES.get(call.func, "decay" if falls else "growth")
                by_stem.setdefault(stem, []).append(call)
        for stem, calls in by_stem.items():
            for i, call in enumerate(calls):
                name = sp.Symbol(self.names.fresh(stem + str(i + 1) * (len(calls) > 1)))
                self.steps.append(Let(name, call))
                self.symbols |= call.free_symbols
                yield call, name
        waves = M.atoms(AppliedUndef)
        for f, functions in self.notation.functions.items():
            for time in (self.time, -self.time):
                calls = [function(time) for function in functions]
                if waves.intersection(calls):
                    yield from zip(calls, self._name_waves(f, functions, time), strict=True)

    def _name_waves(
        self, f: tuple[object, ...], functions: list[sp.Function], time: sp.Expr
    ) -> list[sp.Symbol]:
        coefficients = [self.notation.to_sympy(x) for x in reversed(f)]
        self.symbols.update(*(x.free_symbols for x in coefficients))
        labels = [str(function) for function in functions]
        if time != self.time:
            labels = [self.names.fresh(f"{label}_back") for label in labels]
        names = [sp.Symbol(label) for label in labels]
        if len(f) == 3:
            delta = sp.Symbol(self.names.fresh("delta" + labels[0][1:]))
            self.steps += [Let(delta, coefficients[-1]), Waves(names[1], names[0], delta, time)]
        else:
            self.steps.append(RootSums(names, coefficients, time))
        return names
