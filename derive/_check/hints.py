"""Guesses at the slip behind a wrong formula. Each is first tried at several points."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, islice

import sympy as sp
from flint import acb, ctx

from .._balls import Evaluator, Point
from .._model import TF, T
from .._report.text import plain
from .numeric import Sample, Sampler

NUDGE = sp.Rational(1, 10**45)  # off a special value, at which either side may be 0/0


def _same(a: acb, b: acb) -> bool:
    return bool(abs(a - b) <= abs(b) * 1e-25 or (0 in a and 0 in b and abs(a - b) < 1e-40))


def _factor(pairs: list[tuple[acb, acb]]) -> str | None:
    """What to do to the first of each pair to get the second, if a constant does it."""
    ratio = next((b / a for a, b in pairs if 0 not in a and 0 not in b), None)
    if ratio is None or not all(_same(a * ratio, b) for a, b in pairs) or 0 not in ratio.imag:
        return None
    if _same(ratio, acb(-1)):
        return "with the opposite sign"
    for unit in (sp.S.One, sp.pi, 1 / sp.pi, sp.sqrt(2), sp.sqrt(3)):
        share = ratio / Evaluator()(unit)
        if 1e-9 < abs(float(share.real)) < 1e9:
            guess = Fraction(float(share.real)).limit_denominator(10_000)
            if _same(acb(guess.numerator) / guess.denominator, share):
                return f"if multiplied by {plain(sp.Rational(guess) * unit)}"
    varies = any(not _same(a, pairs[0][0]) for a, _ in pairs if 0 not in a)
    return f"if multiplied by {ratio.real.str(10, radius=False)}" if varies else None


def _flipped_term(x: sp.Expr, i: int, samples: list[Sample]) -> str | None:
    """A term of a sum, or a function's argument, whose sign alone is to blame."""
    nodes = dict.fromkeys(
        y
        for y in islice(sp.preorder_traversal(x), 3000)
        if (y.is_Add or y.is_Function) and y.free_symbols <= samples[0].point.keys()
    )
    evaluators = [Evaluator(sample.point) for sample in samples]
    for node, term in islice(((y, z) for y in nodes for z in y.args), 200):
        for sample, plainly in zip(samples, evaluators, strict=True):
            changed = Evaluator(sample.point)
            changed.known = {y: plainly(y) for y in node.args} | {term: -plainly(term)}
            value = changed(node)
            changed.known = {node: value}
            if not _same(changed(x), sample.truth[i]):
                break
        else:
            where = "the term" if node.is_Add else f"the argument of {type(node).__name__},"
            shown = plain(term) if len(plain(term)) < 200 else plain(term)[:200] + " ..."
            return f"with the opposite sign on {where} {shown}"
    return None


def _holds(sampler: Sampler, points: list[Point], change: Point) -> bool:
    tf = sampler.model.tf
    moved = [dict(point) | {s: x.xreplace(point) for s, x in change.items()} for point in points]
    if not all(map(sampler.region.allows, moved)) or not all(
        tf.xreplace(p).is_positive or tf == TF for p in moved
    ):
        return False
    samples = (sampler.at(p | {s: p[s] + NUDGE for s in change}, 1024) for p in moved)
    return all(s.digits() >= 30 and _entrywise(s) for s in samples)


def _entrywise(sample: Sample) -> bool:
    pairs = zip(sample.gaps(), sample.truth, strict=True)
    return all(abs(gap) < abs(x) * 1e-25 + 1e-35 for gap, x in pairs)


def _special_values(sampler: Sampler, samples: list[Sample]) -> Iterator[str]:
    points = [sample.point for sample in samples[:2]]
    symbols = sorted(sampler.symbols - {T, *sampler.comparison.instants}, key=str)[:8]
    more = samples + [sampler.at(point) for point in sampler.points(0.5, 20)]
    for s, edge, side in ((s, edge, side) for s in symbols for edge in (0, 1) for side in "<>"):
        inside = [x for x in more if (x.point[s] > edge if side == ">" else x.point[s] < edge)]
        if len(inside) >= 3 and all(x.digits() >= 30 and not x.wrong() for x in inside):
            condition = f"{s} {side} {edge}"
            yield f'It holds at each point tried with {condition}: add --assume "{condition}".'
            return
    for s in symbols:
        if all(_holds(sampler, points, {s: sp.Integer(k)}) for k in (1, 2, 3, 4, 5, 7)):
            yield f"It holds when {s} is an integer (tried 1 to 5 and 7), but not in general."
            continue
        usual = (1, 2, sp.pi, 2 * sp.pi) if s == TF else (0, 1, 2, -1, sp.S.Half)
        if found := [x for x in map(sp.S, usual) if _holds(sampler, points, {s: x})]:
            yield f"It holds at {s} = {' and '.join(map(plain, found))}, but not in general."
    for a, b in combinations([s for s in symbols if s != TF], 2):
        if _holds(sampler, points, {a: b}):
            yield f"It holds when {a} = {b}, but not in general."


def hints(sampler: Sampler, witness: Sample, rounded: bool) -> Iterator[str]:
    """`rounded` says whether the formula was written with decimals."""
    comparison = sampler.comparison
    samples = [s for s in map(sampler.at, sampler.points(0, 4)) if s.defined()]
    samples.append(witness)
    wrong = sorted({i for sample in samples for i in sample.wrong()})
    if all(_same(s.given[i], s.truth[i]) for s in samples for i in wrong):
        yield "The difference is tiny: look for a term that the others dwarf."
        return
    with ctx.workprec(256):
        n, slips = math.isqrt(len(comparison.given)), []
        everywhere = [pair for s in samples for pair in zip(s.given, s.truth, strict=True)]
        mirrored = (
            [(s.given[i % n * n + i // n], x) for s in samples for i, x in enumerate(s.truth)]
            if comparison.square
            else []
        )
        if mirrored and all(_same(a, b) for a, b in mirrored):
            slips.append("It would be right if transposed.")
        elif cure := _factor(everywhere):
            slips.append(f"It would be right {cure}.")
        elif mirrored and (cure := _factor(mirrored)):
            slips.append(f"Its transpose would be right {cure}.")
        for i in [] if slips else wrong[:6]:
            cure = _factor([(s.given[i], s.truth[i]) for s in samples])
            if cure := cure or _flipped_term(comparison.given[i], i, samples):
                label = comparison.labels[i]
                slips.append(f"{label[0].upper()}{label[1:]} would be right {cure}.")
    error = max((error for error, _, _ in sampler.relative_errors()), default=1) if rounded else 1
    if 0 < error < 0.03:
        rtol = 10.0 ** math.ceil(math.log10(error * 1.01))
        yield f"It is right to {error:.1e}, as with rounded decimals: --rtol {rtol:g} accepts it."
    else:
        yield from slips
        yield from (x for x in _special_values(sampler, samples) if not slips or " = 0, " not in x)
