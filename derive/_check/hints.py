"""Guesses at the slip behind a wrong formula.

A few samples suggest each guess. It is printed only if the mended formula then survives the same
search for a difference as a verdict does.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import sympy as sp
from flint import acb, ctx

from .._notation.text import plain
from .._plant.balls import Evaluator
from .._plant.model import T
from .comparison import Comparison
from .numeric import Sample, Sampler
from .rounding import Rounding
from .search import survives
from .special_values import helpful_assumption, special_values

GUESS_DISTANCE = 1e-25  # Two values that are relatively this close suggest a guess.
ZERO_WIDTH = 1e-40  # and so do two balls about zero that are this narrow
FACTOR_RANGE = 1e9  # A constant factor between this and its reciprocal may be a simple fraction.
MAX_DECIMAL_ERROR = 0.03  # A larger relative error is not put down to rounded decimals.
MAX_HINTED_ENTRIES = 6  # for which a slip of their own is looked for
MAX_SEARCHED_NODES = 3000  # of a formula that are searched for a wrong sign
MAX_FLIPPED_TERMS = 200  # whose sign is tried; also the characters of one that are quoted
MAX_SIMPLE_DENOMINATOR = 10_000  # of a fraction that counts as simple
RTOL_MARGIN = 1.01  # keeps a suggested --rtol clear of the error that it has to accept
SLIP_BITS = 256  # at which slips are tried, so that rounding errors are far below GUESS_DISTANCE
# The ratio of an error at these times shows its order, to within WHOLE of a whole number.
TINY_TIMES = sp.Rational(1, 2**80), sp.Rational(1, 2**81)
WHOLE = 1e-6
SERIES_BITS = 4000  # resolve an error of order 40 at those times
STEP_POWERS = (0, -1, 1, -2, 2, -3, 3, -4, 4)  # by which a held input's noise may be scaled
TRANSPOSED = "It would be right if transposed."
HELD = (
    "Up to a factor it is Gamma Gamma^T, where Gamma is the input matrix. That is the noise of an "
    "input that is held over the step, while the Gramian is that of white noise."
)


def _same(a: acb, b: acb) -> bool:
    gap = abs(a - b)
    return bool(gap <= abs(b) * GUESS_DISTANCE or (0 in a and 0 in b and gap < ZERO_WIDTH))


def _only(comparison: Comparison, given: dict[int, sp.Expr]) -> Comparison:
    """Some entries of a comparison, with other formulas for them."""
    truth = [comparison.truth[i] for i in given]
    return replace(comparison, given=list(given.values()), truth=truth)


def _simple(ratio: acb) -> sp.Expr | None:
    """The constant as a short fraction, perhaps times pi or a square root."""
    for unit in (sp.S.One, sp.pi, 1 / sp.pi, sp.sqrt(2), sp.sqrt(3)):
        share = ratio / Evaluator()(unit)
        if 1 / FACTOR_RANGE < abs(float(share.real)) < FACTOR_RANGE:
            guess = Fraction(float(share.real)).limit_denominator(MAX_SIMPLE_DENOMINATOR)
            if _same(acb(guess.numerator) / guess.denominator, share):
                return sp.Rational(guess) * unit
    return None


def _factor(comparison: Comparison, order: dict[int, int], samples: list[Sample]) -> str | None:
    """The constant factor that makes given entry order[i] into true entry i, in words."""
    pairs = [(s.given[j], s.truth[i], s, i) for s in samples for i, j in order.items()]
    nonzero = [pair for pair in pairs if 0 not in pair[0] and 0 not in pair[1]]
    if not nonzero:
        return None
    given, truth, sample, i = nonzero[0]
    ratio = truth / given
    if 0 not in ratio.imag or not all(_same(a * ratio, b) for a, b, _, _ in pairs):
        return None
    factor = _simple(ratio)
    if factor is not None:
        words = {1: "", -1: " with the opposite sign"}.get(
            factor, f" if multiplied by {plain(factor)}"
        )
    elif any(not _same(a, given) for a, _, _, _ in nonzero):
        factor = (comparison.truth[i] / comparison.given[order[i]]).xreplace(sample.point)
        words = f" if multiplied by {ratio.real.str(10, radius=False)}"
    else:
        return None
    mended = {i: factor * comparison.given[j] for i, j in order.items()}
    return words if survives(_only(comparison, mended)) else None


def _flipped_term(comparison: Comparison, i: int, samples: list[Sample]) -> str | None:
    """A term of a sum, or a function's argument, whose sign alone is to blame."""
    x = comparison.given[i]
    nodes = dict.fromkeys(
        y
        for y in islice(sp.preorder_traversal(x), MAX_SEARCHED_NODES)
        if (y.is_Add or y.is_Function) and y.free_symbols <= samples[0].point.keys()
    )
    evaluators = [Evaluator(sample.point) for sample in samples]

    def mends(node: sp.Expr, term: sp.Expr, sample: Sample, plainly: Evaluator) -> bool:
        changed = Evaluator(sample.point)
        changed.known = {y: plainly(y) for y in node.args} | {term: -plainly(term)}
        changed.known = {node: changed(node)}
        return _same(changed(x), sample.truth[i])

    for node, term in islice(((y, z) for y in nodes for z in y.args), MAX_FLIPPED_TERMS):
        if all(mends(node, term, *pair) for pair in zip(samples, evaluators, strict=True)):
            flipped = node.func(*(-y if y == term else y for y in node.args))
            if survives(_only(comparison, {i: x.xreplace({node: flipped})})):
                where = "the term" if node.is_Add else f"the argument of {type(node).__name__},"
                text = plain(term)
                shown = text if len(text) < MAX_FLIPPED_TERMS else text[:MAX_FLIPPED_TERMS] + " ..."
                return f" with the opposite sign on {where} {shown}"
    return None


def _state_orders(n: int, sample: Sample, start: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    """The orders of the true states in which the formula's matrix has the true values."""
    k = len(start)
    if k == n:
        yield start
    for state in (state for state in range(n) if state not in start):
        order = (*start, state)
        places = [(i, k) for i in range(k + 1)] + [(k, j) for j in range(k)]
        pairs = ((i * n + j, order[i] * n + order[j]) for i, j in places)
        if all(_same(sample.given[a], sample.truth[b]) for a, b in pairs):
            yield from _state_orders(n, sample, order)


def _is_held_noise(held: Comparison, samples: list[Sample]) -> bool:
    """Whether the formula is Gamma Gamma^T times a constant and a power of the step."""
    step = held.model.tf
    for power in (0,) if step.is_number else STEP_POWERS:
        scaled = replace(held, truth=[x * step**power for x in held.truth])
        sampler = Sampler(scaled)
        values = [sampler.at(sample.point) for sample in samples]
        if _factor(scaled, {i: i for i in range(len(held.given))}, values) is not None:
            return True
    return False


def _whole(comparison: Comparison, samples: list[Sample]) -> Iterator[str]:
    """Slips that concern the whole formula, the simplest first."""
    entries = range(len(comparison.given))
    n = math.isqrt(len(entries))
    if (cure := _factor(comparison, {i: i for i in entries}, samples)) is not None:
        yield f"It would be right{cure}."
    for sentence, other in comparison.alternatives:
        if survives(other()):
            yield sentence
    if comparison.held and _is_held_noise(comparison.held(), samples):
        yield HELD
    if not comparison.square:
        return
    cure = _factor(comparison, {i: i % n * n + i // n for i in entries}, samples)
    if cure is not None:
        yield f"Its transpose would be right{cure}." if cure else TRANSPOSED
    for order in islice(_state_orders(n, samples[-1]), MAX_HINTED_ENTRIES):
        mended = {order[i // n] * n + order[i % n]: comparison.given[i] for i in entries}
        if survives(_only(comparison, mended)):
            states = ", ".join(f"x{i + 1}" for i in order)
            yield f"It is right for the states in another order: {states}."


def _slips(comparison: Comparison, samples: list[Sample], wrong: list[int]) -> list[str]:
    if whole := next(_whole(comparison, samples), None):
        return [whole]
    slips = []
    for i in wrong[:MAX_HINTED_ENTRIES]:
        if cure := _factor(comparison, {i: i}, samples) or _flipped_term(comparison, i, samples):
            label = comparison.labels[i]
            slips.append(f"{label[0].upper()}{label[1:]} would be right{cure}.")
    return slips


def _truncated(sampler: Sampler, samples: list[Sample]) -> str | None:
    """Whether each wrong entry is a polynomial in the time, with an error of a higher order."""
    comparison = sampler.comparison
    time = T if T in sampler.symbols else comparison.model.tf
    if comparison.instants or time not in sampler.symbols:
        return None
    found: set[int] = set()
    for sample in samples:
        near, nearer = (sampler.at(sample.point | {time: x}, SERIES_BITS) for x in TINY_TIMES)
        orders = []
        for i in sample.wrong():
            with ctx.workprec(SERIES_BITS):
                slope = float(abs(near.gaps()[i] / nearer.gaps()[i]).log()) / math.log(2)
            series = comparison.given[i].as_poly(time)
            is_whole = math.isfinite(slope) and abs(slope - round(slope)) < WHOLE
            if series is None or not is_whole or series.degree() >= round(slope):
                return None
            orders.append(round(slope) - 1)
        found.update(sorted(orders)[:1])
    if len(found) != 1 or (order := found.pop()) < 1:
        return None
    # A truncation drops an entry only if it drops all terms of that order, in every entry.
    if any(comparison.given[i] == 0 for sample in samples for i in sample.wrong()):
        polynomials = [x.as_poly(time) for x in comparison.given]
        if any(x is None or x.degree() > order for x in polynomials):
            return None
    return f"It is a truncated series, which is right to order {order} in the time."


def _rounded(sampler: Sampler) -> str | None:
    rounding = Rounding(sampler)
    if not 0 < rounding.error < MAX_DECIMAL_ERROR:
        return None
    rtol = 10.0 ** math.ceil(math.log10(rounding.error * RTOL_MARGIN))
    if rounding.beyond(rtol):
        return None
    error = f"{rounding.error:.1e}"
    return f"It is right to {error}, as with rounded decimals: --rtol {rtol:g} accepts it."


def hints(sampler: Sampler, witness: Sample, has_decimals: bool) -> Iterator[str]:
    samples = [s for s in map(sampler.at, sampler.points(0, 4)) if s.defined()]
    samples.append(witness)
    wrong = sorted({i for sample in samples for i in sample.wrong()})
    if all(_same(s.given[i], s.truth[i]) for s in samples for i in wrong):
        yield "The difference is tiny: look for a term that the others dwarf."
        return
    if has_decimals and (rounded := _rounded(sampler)):
        yield rounded
        return
    if truncated := _truncated(sampler, samples):
        yield truncated
        return
    if assumption := helpful_assumption(sampler):
        yield assumption
        return
    with ctx.workprec(SLIP_BITS):
        slips = _slips(sampler.comparison, samples, wrong)
    yield from slips
    # A slip in a term often vanishes with a parameter, which then says nothing new.
    yield from special_values(sampler, with_zero=not slips)
