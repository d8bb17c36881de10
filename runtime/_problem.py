"""What the solver takes: a projector, and a box for the inputs."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ._standalone.checks import Array, ProjectorError, real
from ._standalone.pieces import Pieces, fit

MAX_PANELS = 50_000


class Projector(Protocol):
    """All that is used of a projector. Stored modules have just this, so it must not grow."""

    A: Any
    B: Any
    t0: float
    tf: float

    def basis(self, t: ArrayLike) -> Array: ...

    def target(self, x0: ArrayLike, xf: ArrayLike) -> Array: ...


def inputs_of(p: Projector) -> int:
    if isinstance(p, type) or not all(hasattr(p, name) for name in ("basis", "target", "tf")):
        raise ProjectorError("the first argument must be a projector, such as Projector(tf=1)")
    return int(p.basis(p.tf).shape[1] if callable(p.B) else p.B.shape[1])


def target_of(p: Projector, x0: ArrayLike, xf: ArrayLike) -> Array:
    if real("x0", x0).ndim > 1 or real("xf", xf).ndim > 1:
        raise ProjectorError("x0 and xf must be flat vectors: one problem is solved at a time")
    return p.target(x0, xf)


def pieces_of(p: Projector) -> Pieces:
    """The basis q as piecewise polynomials."""
    if isinstance(own := getattr(p, "_pieces", None), Pieces):
        return own
    edges = np.linspace(p.t0, p.tf, 17)
    return fit(p.basis, edges, (p.tf - p.t0) ** -0.5, MAX_PANELS, noise=1e-9)


class Box(NamedTuple):
    """The bounds of each input, as columns."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, m: int, bound: Any, lower: Any, upper: Any) -> Box:
        if bound is not None:
            if lower is not None or upper is not None:
                raise ProjectorError("give either bound, or lower and upper")
            limit = _column("bound", bound, m, np.inf)
            if (limit < 0).any():
                raise ProjectorError("bound must not be negative")
            return cls(-limit, limit)
        box = cls(_column("lower", lower, m, -np.inf), _column("upper", upper, m, np.inf))
        if ((box.lower > box.upper) | (box.lower == np.inf) | (box.upper == -np.inf)).any():
            raise ProjectorError("lower must not be above upper, and the box must hold a number")
        return box

    def clip(self, v: Array, out: Array | None = None) -> Array:
        """The projector onto the box, for signals of shape (m, N)."""
        return np.minimum(np.maximum(v, self.lower, out=out), self.upper, out=out)


def _column(name: str, value: Any, m: int, default: float) -> Array:
    if isinstance(value, list | tuple):
        value = [default if x is None else x for x in value]
    array = real(name, default if value is None else value, finite=False)
    if np.isnan(array).any():
        raise ProjectorError(f"{name} holds NaN; for no bound, give inf or None")
    if array.size not in (1, m):
        raise ProjectorError(f"{name} must be one number, or one for each of the {m} inputs")
    return np.ones((m, 1)) * array.reshape(-1, 1)
