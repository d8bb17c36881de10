"""Where float64 cannot serve, scaling and squaring runs on decimals until two runs agree."""

import decimal
import math
from contextlib import AbstractContextManager
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from runtime import ProjectorError
from runtime._standalone.checks import Array, warn_of_digits
from runtime._standalone.doubling import Doubling, precision
from runtime._standalone.pieces import fit, radians, walk

from .bounded import split
from .digits import FIRST_DIGITS, decimal_doubling, decimals, octaves
from .facts import IRRATIONAL
from .instance import probes
from .precise import SURE_DIGITS, Curve, Precise, floats, row_scale
from .system import _PHI, NEGLIGIBLE, ClosedForm, Quantity

MAX_PRECISION = 10_000  # more would take minutes
AGREEMENT = Decimal("1e-17")  # If a run has all of float64's digits, the next has many more.
BELOW_FLOAT64 = Decimal("1e-330")  # a difference that rounds to zero
MEASURED_TOLERANCE = 1e-11  # what a formula must meet at the probes, to be trusted between them
PHASE_ERROR = 4e-16  # for each radian: no method can undo the rounding of t
MAX_PIECES = 8192  # of a table; each follows about a radian
FEW_TIMES = 16  # Up to here, a run for each time is quicker than a table.


def error_of(formula: Curve, t: Array, wanted: Array, floor: float | None) -> float:
    """The largest relative error of `formula` at the times `t`, measured as in `fit`."""
    size = np.abs(wanted)
    norm = size.max(axis=(1, 2), keepdims=True, initial=0)
    with np.errstate(all="ignore"):
        error = np.abs(formula(t) - wanted) / (norm + NEGLIGIBLE if floor is None else size + floor)
    representable = norm[:, 0, 0] < 1 / NEGLIGIBLE
    return float(np.nan_to_num(error[representable], nan=np.inf).max(initial=0))


class Extended(Precise):
    digits = 2 * FIRST_DIGITS  # the most that any result has needed so far

    def arithmetic(self, digits: int | None = None) -> AbstractContextManager[Any]:
        return precision(digits or self.digits)

    @cached_property
    def cancellation(self) -> tuple[int, Array]:
        """The digits that functions in A, B and tf may cancel, and which entries cancel to zero."""

        def entries(digits: int) -> Array:
            with precision(digits):
                form = Precise.closed_form(self)
            return np.append(form.AB, form.tf or 0)

        digits = FIRST_DIGITS
        while digits < 2 * SURE_DIGITS:
            before = entries(digits)
            now = entries(2 * digits)
            change = np.abs(now - before)
            unsettled = change > Fraction(AGREEMENT) * np.abs(now)
            if (change[unsettled] * 10 ** (SURE_DIGITS // 2) < 1).all():
                return digits, unsettled[:-1].reshape(self.system.shape[0], -1)
            digits *= 2
        raise ArithmeticError

    if IRRATIONAL:

        def closed_form(self, t: float | None = None) -> ClosedForm:
            lost, is_zero = self.cancellation
            with precision(decimal.getcontext().prec + lost):
                form = super().closed_form(t)
            form.AB[is_zero] = Fraction(0)
            return form

    def numbers(self, fractions: Array) -> Array:
        return np.asarray(decimals(fractions))

    def root(self, x: Array) -> Array:
        return np.sqrt(x)

    def noise(self) -> Decimal:
        return Decimal(10) ** (-decimal.getcontext().prec // 2)

    def doubling(self, t: float | None = None) -> Doubling:
        form = self.closed_form(t)
        return decimal_doubling(*split(decimals(form.AB)), decimals(form.t))

    def settled(self, quantity: Quantity, t: float | None = None) -> Any:
        with precision(FIRST_DIGITS):
            method = self.doubling(t)
            # With fewer digits a slow mode could vanish from the short step, in both runs alike.
            digits = FIRST_DIGITS + math.ceil(octaves(method.A, method.t) * math.log10(2))
        before = None
        while digits <= MAX_PRECISION:
            with precision(digits):
                try:
                    now = quantity.of(self.doubling(t))
                except decimal.Overflow:
                    break
                if now is not None and before is not None:
                    allowed = AGREEMENT * quantity.scale(now) + BELOW_FLOAT64
                    if (np.abs(now - before) <= allowed).all():
                        self.digits = max(self.digits, digits)
                        return now
            before = now
            digits = 2 * digits if digits == MAX_PRECISION else min(2 * digits, MAX_PRECISION)
        raise ProjectorError(
            f"{quantity.name} needs more than {MAX_PRECISION} digits; shorten the horizon"
        )

    def check_phase(self) -> None:
        angle = radians(self.A, self.t)
        advice = f"it turns through {angle:.0e} radians; shorten the horizon"
        warn_of_digits("the projector", PHASE_ERROR * angle, advice)

    def basis(self, formula: Curve) -> Curve | None:
        inverse_L = self.maps.target[:, -len(self.A) :]
        with self.arithmetic():
            method = self.doubling()
            G = walk(method.step, method.B)
            return self.table("basis", formula, lambda x: inverse_L @ G(x), self.t, self.t**-0.5)

    def transitions(self, times: Array, formula: Curve) -> Array:
        if times.size <= FEW_TIMES:
            return np.array([floats(self.settled(_PHI, t)) for t in times.tolist()])
        result = np.empty((times.size, *self.A.shape))
        for side in (times < 0, times >= 0):
            if side.any():
                farthest = float(times[side][np.abs(times[side]).argmax()])
                self.settled(_PHI._replace(scale=row_scale), farthest)
                with self.arithmetic():
                    method = self.doubling(farthest)
                    phi = walk(method.step, method.identity)
                    table = self.table("phi", formula, phi, farthest, None)
                result[side] = (table or formula)(times[side])
        return result

    def table(
        self, name: str, formula: Curve, precise: Any, end: float, floor: float | None
    ) -> Curve | None:
        """Chebyshev pieces from 0 to `end`, unless `formula` matches `precise(t / end)` there."""

        def sample(shares: Array) -> Array:
            return floats(np.array([precise(share) for share in shares.tolist()]))

        shares = probes(self.A, end)
        angle = radians(self.A, end)
        error = error_of(formula, shares * end, sample(shares), floor)
        failed = error > MEASURED_TOLERANCE + PHASE_ERROR * angle
        if failed and angle < MAX_PIECES:
            pieces = fit(sample, np.linspace(0, 1, 3), floor, MAX_PIECES)
            return lambda t: pieces(t / end)
        advice = f"it turns through {angle:.0e} radians; shorten the horizon"
        if failed:
            advice += ", or fix the parameters and regenerate the module"
        warn_of_digits(name, max(error, PHASE_ERROR * angle), advice)
        return None
