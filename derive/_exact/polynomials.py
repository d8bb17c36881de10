"""Products, common factors and factorizations, in a way that a deadline or Ctrl-C can stop.

A call into FLINT holds the interpreter until it returns. So large operands go to a helper process,
which can be killed. The thresholds keep a call that stays in this process to about a second.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from flint import fmpq, fmpq_mpoly

from .._base.errors import LimitError
from .._base.limits import SMALLER
from . import operations
from .helper import Helper
from .operations import MAX_TERMS, Answer

# An operation is quick if the product of its operands' counts of terms is at most this.
QUICK_PAIRS = 3_000_000
MAX_PAIRS = 1000 * MAX_TERMS  # A larger product is hardly ever short, and fills the memory.
QUICK_GCD_DEGREE = 64
MAX_GCD_DEGREE = 5000  # FLINT's gcd is dense in each variable.
QUICK_FACTOR_TERMS = 300
# This holds for several variables, where a**30 - b**30 already takes seconds.
QUICK_FACTOR_DEGREE = 12
QUICK_UNIVARIATE_DEGREE = 100

_HELPER: ContextVar[Helper | None] = ContextVar("helper", default=None)


@contextmanager
def helper_process(seconds: float) -> Iterator[None]:
    """Allow a helper within this block, which lasts at most `seconds`."""
    helper = Helper(seconds)
    token = _HELPER.set(helper)
    try:
        yield
    finally:
        _HELPER.reset(token)
        helper.stop()


def _too_long() -> LimitError:
    return LimitError(f"a formula grew past the limit of {MAX_TERMS} terms; {SMALLER}")


def _run(operation: Callable[..., Answer], *operands: fmpq_mpoly, is_quick: bool) -> Answer:
    if not is_quick and (helper := _HELPER.get()) and helper.start():
        answer = helper.ask(operation.__name__, list(operands))
    else:
        answer = operation(*operands)
    if answer is None or operations.is_too_long(answer):
        raise _too_long()
    return answer


def product(a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
    pairs = len(a) * len(b)
    if pairs > MAX_PAIRS:
        raise _too_long()
    return _run(operations.product, a, b, is_quick=pairs <= QUICK_PAIRS)[0]


def cofactors(a: fmpq_mpoly, b: fmpq_mpoly) -> tuple[fmpq_mpoly, fmpq_mpoly]:
    """Divide a and b by their gcd or, at a very high degree, by their common monomial."""
    degree = max(a.total_degree(), b.total_degree())
    if degree > MAX_GCD_DEGREE:
        common = a.term_content().gcd(b.term_content())
        return a / common, b / common
    is_small = degree <= QUICK_GCD_DEGREE and len(a) * len(b) <= QUICK_PAIRS
    first, second = _run(operations.cofactors, a, b, is_quick=is_small or min(len(a), len(b)) < 2)
    return first, second


def factors(p: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    """Return the content, and the irreducible factors with their multiplicities."""
    is_quick = len(p) < 2
    if not is_quick and len(p) <= QUICK_FACTOR_TERMS:
        rest = p / p.term_content()
        is_univariate = sum(degree > 0 for degree in rest.degrees()) == 1
        most = QUICK_UNIVARIATE_DEGREE if is_univariate else QUICK_FACTOR_DEGREE
        is_quick = rest.total_degree() <= most
    content, *found = _run(operations.factors, p, is_quick=is_quick)
    number = content.leading_coefficient() if content else fmpq(0)
    return number, list(zip(found[::2], found[1::2], strict=True))
