"""The closed forms in divided differences, as the statements of a short function."""

from __future__ import annotations

from collections import Counter

import numpy as np
import sympy as sp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from sympy.codegen.cfunctions import expm1

from ..._exact.algebra import Poly
from ..._exact.differences import (
    ZERO,
    Differences,
    Entries,
    Entry,
    Nodes,
    Pole,
    gramian,
    sorted_nodes,
)
from ..._exact.field import Number
from ..._exact.real_poles import real_pairs
from ..._exact.residues import centered
from ..._exact.symbolic import Quadratic
from ..._notation.sums import length
from ..._plant.model import Model
from ..._plant.region import Region
from .form import (
    Array,
    Chain,
    Difference,
    Form,
    Roots,
    Signature,
    Statement,
    Value,
    decimals,
    numbered,
    with_short_rows,
)

ALWAYS_STATES = 3  # Up to this many states, the differences are always few enough.
# These limit a larger system. Past the first two, finding its poles alone might take long.
MAX_STATES = 12
MAX_COUPLED_STATES = 4
MAX_CHAINS = 7  # More calls of the helper than this are slower than the series, and no clearer.
MAX_DIFFERENCE_NODES = 8  # The helper's recursion may double with each node.
MAX_INLINE_LENGTH = 8  # A longer coefficient gets a name, if W has its products.
_KINDS = {"Ad": "response", "Bd": "integral", "cd": "integral", "Qd": "gramian"}


def closed_form(model: Model, given: Signature) -> Form | None:
    """Return the verified form, or None if the system has none in few differences."""
    coupling = np.array([[x != 0 for x in row] for row in model.A.tolist()])
    _, blocks = connected_components(coupling, connection="strong")
    if model.n > MAX_STATES or np.bincount(blocks).max() > MAX_COUPLED_STATES:
        return None
    differences = Differences(model.A)
    if any(len(f) > 3 for f in differences.factors):
        return None
    responses = {
        key: differences.response(B, _KINDS[key] == "integral") for key, B in given.columns.items()
    }
    writer = _Writer(model, given, differences)
    # Qd goes first, so that the others can use the names of its coefficients.
    matrices = {key: writer.entries(key, responses[key]) for key in reversed(responses)}
    chains = _chains([z for M in matrices.values() for z in _nodes(M) if writer.plain(z) is None])
    is_many = len(chains) > MAX_CHAINS or any(
        len(chain[-1]) > MAX_DIFFERENCE_NODES for chain in chains
    )
    if model.n > ALWAYS_STATES and is_many:
        return None
    for key, response in responses.items():
        differences.verify(given.columns[key], response, _KINDS[key])
    return writer.form(matrices, chains)


def _nodes(M: Entries) -> list[Nodes]:
    return [nodes for row in M for entry in row for nodes in entry]


def _chains(needed: list[Nodes]) -> list[list[Nodes]]:
    """Cover the differences by the fewest chains, in which each has all nodes of the one before.

    One series gives a whole chain. By Dilworth's theorem, a largest matching links them.
    """
    needed = sorted(dict.fromkeys(needed), key=len)
    if not needed:
        return []
    is_within = [[Counter(a) < Counter(b) for b in needed] for a in needed]
    following = maximum_bipartite_matching(csr_array(is_within), perm_type="column").tolist()
    chains = [[i] for i in range(len(needed)) if i not in following]
    for chain in chains:
        while following[chain[-1]] >= 0:
            chain.append(following[chain[-1]])
    return [[needed[i] for i in chain] for chain in chains]


class _Writer:
    """This names the poles and the longer coefficients, as the entries come to need them."""

    def __init__(self, model: Model, given: Signature, differences: Differences) -> None:
        self.given = given
        self.differences = differences
        self.region = Region(model.assumptions)
        self.real_pairs = real_pairs(
            differences.A, differences.factors, differences.field.expression, self.region
        )
        self.names = given.names()
        self.poles: list[Statement] = []
        self.coefficients: dict[sp.Expr, sp.Symbol] = {}
        self.symbols: dict[sp.Expr, sp.Expr] = {}  # Each pole maps to what is printed for it.
        self.rates: dict[sp.Expr, sp.Expr] = {}  # Each pole of a linear factor maps to its value.
        self.complex: set[sp.Symbol] = set()
        pairs = [pole for pole in differences.poles if pole.nodes[1:]]
        diagonal = [differences.A[i, i] for i in range(model.n)]
        # The poles of a chain of lags are numbered as its states are.
        for f, nodes in sorted(
            differences.poles, key=lambda pole: [*diagonal, -pole[0][0]].index(-pole[0][0])
        ):
            if nodes[1:]:
                suffix = str(pairs.index(Pole(f, nodes)) + 1) * (len(pairs) > 1)
                self._name_roots(f, nodes, suffix)
            elif f[0]:
                self._name_rate(nodes[0], self._expression(-f[0]))

    def _name_rate(self, node: sp.Expr, rate: sp.Expr) -> None:
        self.rates[node] = rate
        is_plain = rate.as_coeff_Mul()[1].is_Atom
        self.symbols[node] = rate if is_plain else numbered(self.names, "p", "pole")
        self.poles += [] if is_plain else [Value(self.symbols[node], rate)]

    def _name_roots(self, f: Poly, nodes: tuple[sp.Expr, ...], suffix: str) -> None:
        fast, slow = (sp.Symbol(self.names.fresh(name + suffix)) for name in ("fast", "slow"))
        self.complex |= set() if self._has_real_roots(f) else {fast, slow}
        # The roots of z^2 + c are opposite, so their sums are 0 exactly.
        self.symbols |= {nodes[0]: fast, nodes[1]: slow if f[1] else -fast}
        self.poles.append(Roots(fast, slow, *map(self._expression, f[1::-1])))

    def _has_real_roots(self, f: Poly) -> bool:
        delta = centered(f)[1][0]
        written = self.differences.field.expression(delta)
        return delta in self.real_pairs or Quadratic.of(written, self.region).sign_factor == -1

    def _expression(self, x: Number) -> sp.Expr:
        """Return the shorter of the factored form and the sum of terms."""
        factored = self.differences.field.expression(x)
        top, bottom = sp.fraction(factored)
        return min(
            sp.Add(*(y / bottom for y in sp.Add.make_args(top.expand()))), factored, key=length
        )

    def _coefficient(self, x: Number, may_be_named: bool) -> sp.Expr:
        terms = self.differences.in_roots(x)
        found = sp.Add(*(root.xreplace(self.symbols) * self._expression(c) for root, c in terms))
        for pole in self.poles:
            if isinstance(pole, Roots) and found.has(pole.slow):
                other = sp.expand(found.xreplace({pole.slow: -pole.b - pole.fast}))
                found = found if other.is_Add else other
        found = _factored(found)
        factor, rest = found.as_coeff_Mul()
        if rest in self.coefficients or (may_be_named and length(rest) > MAX_INLINE_LENGTH):
            if rest not in self.coefficients:
                self.coefficients[rest] = numbered(self.names, "c", "w", "weight")
            return factor * self.coefficients[rest]
        return found

    def entries(self, key: str, response: Entries) -> Entries:
        """Return an output with SymPy's coefficients."""
        is_named = key == "Qd"
        written = [
            [{z: self._coefficient(c, is_named and len(x) > 1) for z, c in x.items()} for x in row]
            for row in response
        ]
        M = gramian(written) if key == "Qd" else written
        return [[self._merged(entry) for entry in row] for row in M]

    def _merged(self, entry: Entry) -> Entry:
        """Put in the printed poles. Two differences may then turn out to be one, or to cancel."""
        merged: Entry = {}
        for nodes, c in entry.items():
            named = sorted_nodes(z.xreplace(self.symbols) for z in nodes)
            merged[named] = merged.get(named, 0) + c
        squares = {x.fast**2: -x.c for x in self.poles if isinstance(x, Roots) and x.b == 0}
        return {z: c for z, c in merged.items() if sp.expand(c).xreplace(squares) != 0}

    def plain(self, nodes: Nodes) -> sp.Expr | None:
        """Return a difference in elementary functions, if such a form can never cancel."""
        t = self.given.step
        values = {
            self.symbols[node]: x for node, x in self.rates.items() if self.symbols[node] != x
        }
        rates = [z.xreplace(values) for z in nodes]
        roots = {x for pole in self.poles if isinstance(pole, Roots) for x in pole[:2]}
        if sp.Tuple(*nodes).free_symbols & roots:
            return None
        if len(set(nodes)) == 1:
            order = len(nodes) - 1
            return t**order / sp.factorial(order) * sp.exp(rates[0] * t)
        rate = sum(rates)
        if len(nodes) == 2 and ZERO in nodes and sp.numer(sp.together(rate)).is_number and rate:
            return expm1(rate * t) / rate
        return None

    def form(self, matrices: dict[str, Entries], chains: list[list[Nodes]]) -> Form:
        values: dict[Nodes, sp.Expr] = {}
        calls: list[Statement] = []
        for chain in chains:
            name = numbered(self.names, "e", "dd")
            nodes: Counter[sp.Expr] = Counter()
            order: list[sp.Expr] = []
            for difference in chain:
                order += (Counter(difference) - nodes).elements()
                nodes = Counter(difference)
                values[difference] = Difference(f"{name}[{len(order) - 1}]")
            calls.append(Chain(name, order))
        statements: list[Statement] = [Value(name, x) for x, name in self.coefficients.items()]
        outputs = []
        for key in self.given.columns:
            entries = sp.ImmutableMatrix(
                [[self._sum(x, values) for x in row] for row in matrices[key]]
            )
            outputs += with_short_rows(
                Array(self.given.results[key], entries, key), self.names, key
            )
        used = sp.Tuple(*(y for x in (*statements, *calls, *outputs) for y in _operands(x)))
        poles = [x for x in self.poles if used.has(*x[: 1 + isinstance(x, Roots)])]
        paragraphs = [x for x in ([*poles, *statements, *calls], outputs) if x]
        if not used.has(*self.complex):
            return Form(self.given, paragraphs)
        complex_ = self.complex | {*values.values()}
        for x in (*statements, *outputs):
            complex_ |= {x.name} if isinstance(x, Value) and x.x.has(*complex_) else set()
        return Form(self.given, paragraphs, frozenset(complex_))

    def _sum(self, entry: Entry, values: dict[Nodes, sp.Expr]) -> sp.Expr:
        return _factored(sp.Add(*(c * (values.get(z) or self.plain(z)) for z, c in entry.items())))


def _factored(x: sp.Expr) -> sp.Expr:
    """Take out a common factor if that is shorter. Decimals would turn into large integers."""
    return x if decimals(x) else min(x, sp.factor_terms(x), key=length)


def _operands(statement: Statement) -> list[sp.Expr]:
    if isinstance(statement, Chain):
        return statement.nodes
    return list(statement.entries) if isinstance(statement, Array) else [statement[1]]
