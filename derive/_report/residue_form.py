"""The formulas as sums over the roots of chi, for a system whose entries would be long.

Phi(t) is the sum of the residues of exp(z t) N(z) / chi(z). So Phi(t) B is a sum of terms
v_k(z) t^k exp(z t), and Gamma and W follow by integrating those.
"""

from __future__ import annotations

import math
import re
from functools import cached_property
from typing import Any

import sympy as sp

from .._exact import algebra as al
from .._exact.field import common_denominator
from .._exact.residues import irreducible
from .._exact.resolvent import Polynomials, Resolvent
from .._notation import latex
from .._notation.blocks import Array, Block, Equation, Math, OrderedSum, Text
from .._notation.notation import size
from .._notation.sums import length, times
from .._notation.text import plain
from .._plant.model import T
from .conditions import Requirement, Requirements
from .context import Context, omission_note

# An N or g with more characters, when multiplied out, is printed only with --full.
MAX_NUMERATOR_LENGTH = 12_000
MAX_G_LENGTH = 300  # The vector g is printed beside N if it has fewer characters than this.
# A factor of chi with more characters gets a name, if N has that factor too.
MAX_UNNAMED_SHARED = 30
# Weights of a repeated root that have more characters are given as derivatives of chi.
MAX_WEIGHTS_LENGTH = 100
MULTIPLICITIES = {2: "double", 3: "triple"}
# If a parameter has taken one of our names, these are tried in its place.
OTHER_NAMES = {
    "chi": ("psi",),
    "N": ("Adj",),
    "g": ("h", "gamma"),
    "R": ("P", "Res"),
    "v": ("w", "xi"),
    "E": ("F", "Ex"),
    "y": ("x", "eta"),
    "j": ("p", "mu"),
    "k": ("r", "kappa"),
}
# The drift and the noise are each another B, with a v and a g under these names.
VECTORS = {"B": ("v", "g"), "drift": ("vd", "gd"), "noise": ("vn", "gn")}


class ResidueForm:
    """Each method gives one formula, and `blocks` then defines what those formulas use."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.notation = context.notation
        self.z = context.notation.z
        self.uses_N = False
        self.sources: dict[str, None] = {}  # The sums use the v of each of these keys of VECTORS.
        self._factors: dict[al.Poly, sp.Expr] = {}  # These factors of chi have a name.

    @cached_property
    def names(self) -> dict[str, str]:
        chosen = {name: self.context.name(name, *others) for name, others in OTHER_NAMES.items()}
        for source in self.context.model.matrices.keys() - {"A", "B"}:
            chosen |= {name: self.context.name(name) for name in VECTORS[source]}
        return {
            "z": self.z.name,
            **chosen,
            "B": "B",
            "drift": "drift",
            "noise": self.context.noise_name,
        }

    @property
    def uses_v(self) -> bool:
        return bool(self.sources)

    @property
    def is_symbolic(self) -> bool:
        """This tells whether chi has been used."""
        return self.uses_N or self.uses_v

    @property
    def is_simple(self) -> bool:
        return max(self.notation.resolvent.factors.values()) == 1

    def _math(self, text: str, tex: str, source: str = "B") -> Math:
        """Fill in a formula's templates, where our names stand in angle brackets, as in <v_k>."""
        names = self.names | {"tf": plain(self.context.model.tf)}
        names |= {a: names[b] for a, b in zip("vgB", (*VECTORS[source], source), strict=True)}
        horizon = self.context.model.tf

        def in_text(found: re.Match[str]) -> str:
            name = "_".join(names.get(part, part) for part in found[1].split("_"))
            return f"({name})" if found[1] == "tf" and not horizon.is_Symbol else name

        def in_latex(found: re.Match[str]) -> str:
            if found[1] == "tf":
                return latex.factor(horizon)
            return "{" + latex.name(in_text(found)) + "}"

        return Math(re.sub(r"<(\w+)>", in_text, text), re.sub(r"<(\w+)>", in_latex, tex))

    def phi(self, left: Math, t: sp.Expr = T) -> Block:
        self.uses_N = True
        z, k = (sp.Symbol(self.names[x]) for x in "zk")
        exponential = sp.exp(z * t)
        if self.is_simple:
            text = f"sum(<N>(<z>)*{plain(exponential)}/<chi>'(<z>), <z>)"
            tex = rf"\sum_<z> \frac{{<N>(<z>)}}{{<chi>'(<z>)}}\,{latex.math(exponential)}"
        else:
            text = f"sum(<R_k>(<z>)*{plain(t**k * exponential)}, <z>, <k>)"
            tex = rf"\sum_{{<z>,<k>}} <R_k>(<z>)\,{latex.math(t**k * exponential)}"
        return Equation(left, self._math(text, tex))

    def input_matrix(self, left: Math, source: str) -> Block:
        self.sources[source] = None
        if self.is_simple:
            formula = "sum(<v>(<z>)*<E>(<z>), <z>)", r"\sum_<z> <v>(<z>)\,<E>(<z>)"
        else:
            formula = (
                "sum(<v_k>(<z>)*<E_k>(<z>), <z>, <k>)",
                r"\sum_{<z>,<k>} <v_k>(<z>)\,<E_k>(<z>)",
            )
        return Equation(left, self._math(*formula, source))

    def gramian(self, left: Math, source: str = "B") -> Block:
        self.sources[source] = None
        if self.is_simple:
            text = "sum(<v>(<z>)*<v>(<y>)^T*<E>(<z> + <y>), <z>, <y>)"
            tex = r"\sum_{<z>,<y>} <v>(<z>)\,<v>(<y>)^T <E>(<z> + <y>)"
        else:
            text = "sum(<v_j>(<z>)*<v_k>(<y>)^T*<E>_(<j> + <k>)(<z> + <y>), <z>, <j>, <y>, <k>)"
            tex = r"\sum_{<z>,<j>} \sum_{<y>,<k>} <v_j>(<z>)\,<v_k>(<y>)^T <E>_{<j>+<k>}(<z> + <y>)"
        return Equation(left, self._math(text, tex, source))

    def jacobian(self, left: Math) -> list[Block]:
        """With repeated roots, -W Phi(-tf)^T is the shorter formula."""
        if not ("B" in self.sources and self.is_simple):
            return []
        text = "-sum(<v>(<z>)*<v>(<y>)^T*<E>(<z> + <y>)*exp(-<y>*<tf>), <z>, <y>)"
        tex = r"-\sum_{<z>,<y>} <v>(<z>)\,<v>(<y>)^T <E>(<z> + <y>)\,\mathrm{e}^{-<y><tf>}"
        return [Equation(left, self._math(text, tex))]

    def requirements(self) -> Requirements:
        """Return the conditions under which these sums hold."""
        if not self.context.model.A.free_symbols:
            return [Requirement(self.context.for_matrices)]
        chi = self._call("chi", self.z)
        words = Text(chi, f" has no {'' if self.is_simple else 'other '}repeated root")
        return [
            Requirement(self.context.for_matrices),
            Requirement(self.context.for_simple_roots, words),
        ]

    def blocks(self) -> list[Block]:
        if not (self.uses_N or self.uses_v):
            return []
        return [*self._terms(), *(self._integrals() if self.uses_v else [])]

    def _call(self, name: str, at: sp.Expr, index: int | None = None, primes: int = 0) -> sp.Expr:
        subscript = "" if index is None else f"_{index}"
        return sp.Function(self.names[name] + subscript + "'" * primes)(at)

    def _summation_range(self) -> list[str | sp.Basic | Math]:
        """Say in words what the sums run through."""
        z, y = (sp.Symbol(self.names[x]) for x in "zy")
        if self.uses_v:
            return ["In the sums, ", z, " and ", y, " run through the distinct poles"]
        return ["In the sum, ", z, " runs through the distinct poles"]

    def _terms(self) -> list[Block]:
        found: Resolvent = self.notation.resolvent
        chi = self._call("chi", self.z)
        is_minimal = found.factors != self.context.d.factors
        kind = "minimal" if is_minimal else "characteristic"
        N = self._math("<N>(<z>)", "<N>(<z>)")
        inverse = self._math("<chi>(<z>)*(<z>*I - A)^-1", "<chi>(<z>)\\,(<z> I - A)^{-1}")
        definitions = self._name_long_factors()
        blocks: list[Block] = [
            Text(*self._summation_range(), f", the roots of the {kind} polynomial:"),
            Equation(chi, sp.Mul(*(self._factor(f) ** k for f, k in found.factors.items()))),
            *definitions,
            *self.context.rounded_poles(),
        ]
        if self.uses_N:
            blocks += [Equation(N, inverse), self._matrix(N, "N", found.N)]
        if self.uses_N and not self.is_simple:
            blocks += self._residues("R", "N")
            for source in self.sources:
                vector = self._math("<v_k>(<z>)", "<v_k>(<z>)", source)
                blocks.append(
                    Equation(vector, self._math("<R_k>(<z>)*<B>", "<R_k>(<z>) <B>", source))
                )
            return blocks
        factor = N if self.uses_N else inverse
        for source in self.sources:
            v, g = VECTORS[source]
            left = self._math("<g>(<z>)", "<g>(<z>)", source)
            right = self._math(f"{factor.text}*<B>", f"{factor.latex} <B>", source)
            entries = self._matrix(left, g, found.g[source])
            is_short = (
                isinstance(entries, Array) and length(sp.Tuple(*entries.entries)) < MAX_G_LENGTH
            )
            blocks += [Equation(left, right), *[entries] * (is_short or not self.uses_N)]
            blocks += self._residues(v, g)
        return blocks

    def _name_long_factors(self) -> list[Block]:
        found = self.notation.resolvent
        matrices = [found.N] if self.uses_N else [found.g[source] for source in self.sources]
        entries = [p for M in matrices for row in M for p in row if p]
        definitions: list[Block] = []
        for f, count in found.factors.items():
            is_repeated = count > 1 and len(f) > 2
            recurs = any(not al.divide(p, f)[1] for p in entries)
            if is_repeated or (recurs and length(self._factor(f)) > MAX_UNNAMED_SHARED):
                name = sp.Function(f"{self.context.stem('f', 'q')}{len(definitions) + 1}")(self.z)
                definitions.append(Equation(name, self._factor(f)))
                self._factors[f] = name
        return definitions

    def _factor(self, f: al.Poly) -> sp.Expr:
        if f in self._factors:
            return self._factors[f]
        polynomials = []
        for p in self.notation.roots.factors.get(f, [f]):
            terms = [times(self.notation.to_sympy(c), self.z**k) for k, c in enumerate(p) if c]
            polynomials.append(OrderedSum(*reversed(terms)) if terms[1:] else terms[0])
        return sp.Mul(*polynomials)

    def _matrix(self, left: Math, stem: str, M: Polynomials) -> Block:
        if (
            not self.context.full
            and sum(size(c) for row in M for p in row for c in p) > MAX_NUMERATOR_LENGTH
        ):
            return omission_note(left)

        field = self.context.d.field

        def factored(p: al.Poly) -> sp.Expr:
            """Only the factors of chi are monic, since a leading coefficient may be zero."""
            lead = p[-1]
            factors = []
            for f, count in irreducible(field, p).items():
                scale = 1 if f in self.context.d.factors else field.quotient(common_denominator(f))
                lead /= scale**count
                factors.append(self._factor(al.scale(f, scale)) ** count)
            return times(self.notation.to_sympy(lead), *factors)

        entries = sp.ImmutableMatrix([[factored(p) if p else 0 for p in row] for row in M])
        return Array(left, self.context.stem(self.names[stem], exact=True), entries)

    def _residues(self, name: str, numerator: str) -> list[Block]:
        """Return the coefficients of t^k exp(z t), root by root."""
        z = self.z
        simple = self._call(numerator, z) / self._call("chi", z, primes=1)
        if self.is_simple:
            return [Equation(self._call(name, z), simple)]
        factors = self.notation.resolvent.factors
        blocks: list[Block] = []
        if 1 in factors.values():
            blocks = [Text("At a simple root:"), Equation(self._call(name, z, 0), simple)]
        for f, count in factors.items():
            if count == 1:
                continue
            kind = MULTIPLICITIES.get(count, f"{count}-fold")
            root, weights = self._laurent_series(f, count)
            where = (
                (f"At the {kind} root ", root)
                if len(f) == 2
                else ("At a root of ", self._factor(f))
            )
            blocks.append(Text(*where, ":"))
            for k in range(count):
                derivatives = [self._call(numerator, root, primes=i) for i in range(count - k)]
                terms = [
                    times(
                        weights[count - 1 - k - i],
                        sp.Rational(1, math.factorial(k) * math.factorial(i)),
                        x,
                    )
                    for i, x in enumerate(derivatives)
                ]
                blocks.append(Equation(self._call(name, root, k), sp.Add(*terms)))
        other = self._math(f"<{name}_k>", f"<{name}_k>")
        return [*blocks, Text("Every other ", other, " is 0.")]

    def _laurent_series(self, f: al.Poly, count: int) -> tuple[sp.Expr, list[sp.Expr]]:
        """Return a root r of f, and the first Taylor coefficients of (z - r)^count / chi at r."""
        root = self.z if len(f) > 2 else self.notation.to_sympy(-f[0])
        if len(f) == 2:
            chi = al.multiply(*self.notation.resolvent.factors.elements())
            shifted = [*al.shifted(chi, -f[0]), *[al.ZERO] * count]
            weights = [*map(self.notation.in_lowest_terms, _reciprocal(shifted[count : 2 * count]))]
            if length(sp.Tuple(*weights)) <= MAX_WEIGHTS_LENGTH:
                return root, weights
        orders = range(count, 2 * count)
        return root, _reciprocal(
            [self._call("chi", root, primes=k) / math.factorial(k) for k in orders]
        )

    def _integrals(self) -> list[Block]:
        z = self.z
        tf = self.context.model.tf
        index = None if self.is_simple else 0
        exponential = sp.exp(z * tf)
        blocks: list[Block] = [
            Equation(self._call("E", z, index), (exponential - 1) / z),
            Equation(self._call("E", sp.S.Zero, index), tf),
        ]
        if self.is_simple:
            return blocks
        k = sp.Symbol(self.names["k"])
        term = tf**k * exponential
        text = f"({plain(term)} - <k>*<E>_(<k> - 1)(<z>))/<z>"
        tex = rf"\frac{{{latex.math(term)} - <k> <E>_{{<k>-1}}(<z>)}}<z>"
        return [
            *blocks,
            Equation(self._math("<E_k>(<z>)", "<E_k>(<z>)"), self._math(text, tex)),
            Equation(self._math("<E_k>(0)", "<E_k>(0)"), tf ** (k + 1) / (k + 1)),
        ]


def _reciprocal(series: list[Any]) -> list[Any]:
    """Return as many Taylor coefficients of 1 / f as are given of f."""
    found = [1 / series[0]]
    while len(found) < len(series):
        found.append(
            -sum(a * b for a, b in zip(series[1:], reversed(found), strict=False)) * found[0]
        )
    return found
