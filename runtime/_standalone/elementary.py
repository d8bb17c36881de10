"""Functions that the decimal module lacks. A module carries only those that it uses."""

import math
from decimal import Decimal, getcontext

import numpy as np

from .series import Ladder


def sincos(x: Decimal | int) -> tuple[Decimal, Decimal]:
    """sin(x) and cos(x), read from a rotation."""
    cos, sin = Ladder(np.array([[0, 1], [-1, 0]], object), Decimal(x))(0)[0]
    return sin, cos


def arctan2(y: Decimal | int, x: Decimal | int) -> Decimal:
    """The angle of the point (x, y), by Newton's method; pi is arctan2(0, -1)."""
    angle = Decimal(math.atan2(y, x))
    for _ in range(math.ceil(math.log(getcontext().prec / 14, 3))):
        sin, cos = sincos(angle)
        angle += (y * cos - x * sin) / (x * cos + y * sin)
    return angle
