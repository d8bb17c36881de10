"""Gauss's rule for a header, from FLINT, so that its digits are the same on every machine."""

from __future__ import annotations

from flint import arb

from runtime._precise.balls import precision

NODE_BITS = 128


def gauss_rule(count: int) -> list[tuple[float, float]]:
    """The nodes in [-1, 1], rising, each with its weight."""
    with precision(NODE_BITS):
        pairs = [arb.legendre_p_root(count, k, weight=True) for k in range(count)]
    return sorted((float(node), float(weight)) for node, weight in pairs)
