"""The verdict on a comparison. A few samples come first, then a proof, and then many samples."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import sympy as sp
from flint import acb, ctx

from .._base.errors import DeriveError
from .._exact.clock import deadline
from .._exact.field import Field
from .._notation.sums import has_nodes
from .._notation.text import plain
from .._plant.model import T
from .comparison import Comparison
from .exponentials import integrated
from .hints import hints
from .numeric import Sample, Sampler
from .proof import proves
from .rounding import Rounding
from .search import FULL_SEARCH, GOOD_DIGITS, QUICK_SEARCH, samples
from .verdict import AGREES, PROVED, WRONG, Mismatch, Verdict

PROOF_SECONDS = 10.0
HINT_SECONDS = 10.0
# This is the time to shorten a right expression, which is of use even if it stays long.
SHORTENING_SECONDS = 0.2
MAX_HINTS = 12
MAX_SHOWN_DIGITS = 6000  # A value that shows a difference is printed to at most this many digits.
MAX_SHOWN_NODES = 3000  # A right expression with this many nodes is not printed.
SHORTER = 0.8  # A right expression is shown reduced if that takes less than this share of its text.
DECIMAL_PLACES = 40  # A fraction that ends within this many places may be a rounded decimal.
# A fraction with at most this denominator, such as 1/2 or 3/8, is taken to be exact.
PLAIN_DENOMINATOR = 8


def judge(
    comparison: Comparison,
    subject: str,
    F: sp.ImmutableMatrix,
    rtol: float | None = None,
    proof_seconds: float = PROOF_SECONDS,
    explain: bool = True,
) -> Verdict:
    """Return a verdict. A proof may take `proof_seconds`, and `explain` asks for hints."""
    subject += comparison.qualifier
    verdict = _Judge(comparison, subject, F, rtol, explain).verdict(proof_seconds)
    if not verdict or comparison.negative_times is None:
        return verdict
    negative_times = _Judge(comparison.negative_times(), subject, F, rtol, explain=False).verdict(
        proof_seconds
    )
    if negative_times:
        return verdict if negative_times.status == PROVED else negative_times
    mismatches = tuple(map(_mirrored, negative_times.mismatches))
    hint = f"It is right for t >= 0 only. {comparison.why_negative_times}".strip()
    return replace(negative_times, mismatches=mismatches, hints=(hint,))


def _mirrored(mismatch: Mismatch) -> Mismatch:
    """Restate a mismatch of the formula at -t as one of the formula at a negative t."""
    point = {name: -x if name == T.name else x for name, x in mismatch.point.items()}
    right = None if mismatch.expression is None else mismatch.expression.xreplace({T: -T})
    return mismatch._replace(point=point, expression=right)


class _Judge:
    def __init__(
        self, comparison: Comparison, subject: str, F: sp.Matrix, rtol: float | None, explain: bool
    ) -> None:
        self.comparison = comparison
        self.sampler = Sampler(comparison)
        self.subject = subject
        self.F = F
        self.rtol = rtol
        self.explain = explain

    def verdict(self, proof_seconds: float) -> Verdict:
        seen = []
        for plan in (QUICK_SEARCH, FULL_SEARCH):
            for sample in samples(self.sampler, plan):
                if sample.wrong():
                    return self._inexact(sample)
                seen.append(sample)
            if (
                plan is QUICK_SEARCH
                and any(x.digits() for x in seen)
                and self._is_proved(proof_seconds)
            ):
                return Verdict(PROVED, f"this is {self.subject}{self._validity()}", self.F)
        good = {tuple(x.point.items()): x.digits() for x in seen if x.digits() >= GOOD_DIGITS}
        if not good:
            raise DeriveError(
                "the formula is undefined, or cannot be evaluated, at every point tried"
            )
        digits = min(good.values())
        count = f"{len(good)} point{'s' * (len(good) > 1)}"
        summary = (
            f"no proof was found, but it matches {self.subject} to {digits} digits at {count}."
        )
        return Verdict(AGREES, summary, self.F, points=len(good), digits=digits)

    def _is_proved(self, proof_seconds: float) -> bool:
        proofs = self.comparison.proofs
        for proof in proofs:
            with suppress(DeriveError, RecursionError), deadline(proof_seconds / len(proofs)):
                if proves(map(integrated, proof()), self.sampler.region):
                    return True
        return False

    def _validity(self) -> str:
        """Say for which values a proof holds."""
        assumed = ", ".join(map(plain, self.comparison.model.assumptions))
        denominators = [x.base for x in self.F.atoms(sp.Pow) if x.exp.is_negative]
        caveat = any(
            x.free_symbols and not self.sampler.region.nonzero(x)
            for x in denominators
            if not x.has(T) or x.is_Add
        )
        operator = " for every u, x0 and xf" * (len(self.comparison.instants) > 1)
        where = f", given {assumed}" * bool(assumed)
        where += ", wherever it does not divide by zero" * caveat
        return f"{operator}{where}. The difference reduces to zero exactly."

    def _inexact(self, sample: Sample) -> Verdict:
        """Return the verdict on a formula that differs from the truth at this sample."""
        found = dict.fromkeys(sample.wrong(), sample)
        if self.rtol is None:  # An entry may be wrong only at other points.
            for other in samples(self.sampler, QUICK_SEARCH):
                found = dict.fromkeys(other.wrong(), other) | found
            return self._wrong(found)
        rounding = Rounding(self.sampler)
        if (beyond := rounding.beyond(self.rtol)) or not 0 < rounding.error < math.inf:
            return self._wrong(beyond or found)
        summary = (
            f"it is not exact, but it matches {self.subject} to {rounding.error:.1e}, within "
            f"rtol = {self.rtol:g}. {rounding.coverage()}"
        )
        digits = int(-math.log10(rounding.error))
        return Verdict(AGREES, summary.strip(), self.F, points=rounding.points, digits=digits)

    def _wrong(self, found: dict[int, Sample]) -> Verdict:
        mismatches = tuple(_mismatch(self.comparison, i, found[i]) for i in sorted(found))
        has_decimals = any(
            x.q > PLAIN_DENOMINATOR and 10**DECIMAL_PLACES % x.q == 0
            for x in self.F.atoms(sp.Rational)
        )
        guesses: list[str] = []
        if self.explain:
            with suppress(DeriveError), deadline(HINT_SECONDS):
                guessed = hints(self.sampler, found[min(found)], has_decimals)
                guesses.extend(islice(guessed, MAX_HINTS))
        return Verdict(WRONG, f"this is not {self.subject}.", self.F, mismatches, tuple(guesses))


def _mismatch(comparison: Comparison, i: int, sample: Sample) -> Mismatch:
    given = sample.given[i]
    truth = sample.truth[i]
    gap = sample.gaps()[i]
    with ctx.workprec(sample.bits):
        hidden = float((abs(truth) / abs(gap) + 1).abs_upper().log()) / math.log(10)
        digits = int(min(hidden + 10, MAX_SHOWN_DIGITS))
        values = [_number(x, k) for x, k in ((given, digits), (truth, digits), (gap, 6))]
    right = comparison.truth[i]
    unused = [s for s in comparison.instants if not (right.has(s) or comparison.given[i].has(s))]
    point = {s.name: sample.point[s] for s in sorted(sample.point, key=str) if s not in unused}
    if has_nodes(MAX_SHOWN_NODES, [right]):
        return Mismatch(comparison.labels[i], point, values[0], values[1], values[2], None)
    with suppress(DeriveError, ZeroDivisionError), deadline(SHORTENING_SECONDS):
        field = Field()
        reduced = field.expression(field(right))
        right = reduced if len(str(reduced)) < SHORTER * len(str(right)) else right
    return Mismatch(comparison.labels[i], point, values[0], values[1], values[2], right)


def _number(x: acb, digits: int) -> str:
    """Print only the digits that are certain."""
    real, imaginary = ("0" if 0 in y else y.str(digits, radius=False) for y in (x.real, x.imag))
    return real if imaginary == "0" else f"{real} + {imaginary}*i".replace("+ -", "- ")
