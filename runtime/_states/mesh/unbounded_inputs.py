"""A certificate where an input has no bound, so that B^T p must vanish at every t.

A program on a mesh makes it vanish only at its nodes. Here the exact costate of each elementary
multiplier is a column, and nonnegative least squares combines them to rounding error.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from ..._linear.collocation import Steps, graded, nodes_of
from ..._linear.crossings import OUTWARD
from ..._linear.panels import reversed_in_time
from ..._posing.given_states import BOUND_TOLERANCE
from ..._standalone.checks import Array
from ..._standalone.pieces import DEGREE, Pieces
from ..data import ProblemData, padded
from ..duality import Multipliers
from .bernstein import Basis, values_at
from .program import DEFERRED_BOUND, Units

MULTIPLIER_DEGREE = 11  # This degree follows a mode over a panel of the first mesh to 13 digits.
MAX_COLUMNS = 1500  # With so many columns the search takes some seconds.
# Each state bound is widened by this fraction of its unit, so that the certificate holds with a
# margin.
BOUND_MARGIN = 10 * BOUND_TOLERANCE
_DENSITIES = Basis.of(MULTIPLIER_DEGREE).chebyshev
_TERMS = MULTIPLIER_DEGREE + 1
# These are the means of the Chebyshev polynomials over [-1, 1].
_AVERAGES = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(DEGREE + 1)])


class Columns:
    """The elementary multipliers: densities on each panel, and weights at the waypoints.

    The costates are integrated backward in time.
    """

    def __init__(self, data: ProblemData, edges: Array, units: Units) -> None:
        self.data = data
        self.edges = edges
        self.units = units
        limits = np.array(data.state_bounds)[..., 0] + np.outer(OUTWARD, BOUND_MARGIN * units.x)
        self.is_bounded = np.abs(limits) < DEFERRED_BOUND * units.x
        given = np.array([waypoint.state for waypoint in data.waypoints])[:, None]
        self.is_given = ~np.isnan(given)
        self.has_weight = self.is_given | self.is_bounded  # (waypoints, 2, n)
        signed = OUTWARD[:, None] * limits
        of_densities = np.outer(np.diff(edges), signed[self.is_bounded].repeat(_TERMS) / _TERMS)
        of_weights = np.where(self.is_given, OUTWARD[:, None] * given, signed)[self.has_weight]
        self.support_values = np.concatenate([of_densities.ravel(), of_weights])
        self.fine = graded(-edges[::-1], np.linalg.eigvals(data.A), data.tf - data.t0)

    def costates(self) -> Array:
        """Return the series of each column's costate, with the shape (steps, terms, n, columns)."""
        data = self.data
        unit = self.units.x
        n = unit.size
        t = -nodes_of(self.fine)
        panel = self.edges.searchsorted(t[:, 0]) - 1
        fractions = (t - self.edges[panel, None]) / np.diff(self.edges)[panel, None]
        basis_values = values_at(MULTIPLIER_DEGREE, fractions.ravel()).reshape(
            *t.shape, 1, 1, _TERMS
        )
        directions = OUTWARD[:, None, None] * np.diag(unit)
        f = (directions[self.is_bounded].T[..., None] * basis_values).reshape(*t.shape, n, -1)
        steps = Steps.of(data.A.T * unit[:, None] / unit, np.diff(self.fine), f)
        width = f.shape[-1]
        waypoint, side, entry = self.has_weight.nonzero()
        first = self.support_values.size - waypoint.size
        series = np.empty((len(t), DEGREE + 1, n, self.support_values.size))
        p = np.zeros((n, self.support_values.size))
        for k, maps in enumerate(steps.maps):
            here = np.flatnonzero(data.times[1 + waypoint] == -self.fine[k])
            p[:, first + here] = directions[side[here], entry[here]].T
            series[k] = maps[..., :n] @ p
            series[k, ..., panel[k] * width : (panel[k] + 1) * width] += maps[..., n:]
            p = series[k].sum(axis=0)
        return series / unit[:, None]

    def equations(self, costates: Array) -> Array:
        """Return rows for the terms of B^T p, which must vanish, and a last row for the margin.

        Further columns let B^T p point away from each side on which an input is bounded.
        """
        data = self.data
        widths = np.diff(self.fine)
        scale = self.units.u * (data.tf - data.t0)
        switching = np.einsum("skic,ij->sjkc", costates, data.B * scale)
        switching = switching.reshape(-1, self.support_values.size)
        drifts = np.einsum("s,k,skic,i->c", widths, _AVERAGES, costates, data.drift, optimize=True)
        margin = data.x0 @ costates[-1].sum(axis=0) + drifts - self.support_values
        limits = np.array(data.input_bounds)[..., 0]
        side, j = (np.abs(limits) < DEFERRED_BOUND * self.units.u).nonzero()
        basis_values = np.pad(_DENSITIES, ((0, DEGREE + 1 - _TERMS), (0, 0)))
        step = np.kron(np.eye(scale.size)[:, j] * OUTWARD[side], basis_values)
        gains = np.outer(widths, (-OUTWARD[side] * limits[side, j] / scale[j]).repeat(_TERMS))
        away = block_diag(*[step] * widths.size)
        return np.block([[switching, away], [margin, gains.ravel() / _TERMS]])

    def multipliers(self, costates: Array, coefficients: Array) -> Multipliers:
        data = self.data
        panels = self.edges.size - 1
        of_densities, of_weights = np.split(
            coefficients, [-self.has_weight.sum() or coefficients.size]
        )
        series = np.zeros((panels, _TERMS, *self.is_bounded.shape))
        series[:, :, self.is_bounded] = _DENSITIES @ of_densities.reshape(panels, -1, _TERMS).mT
        weights = np.zeros(self.has_weight.shape)
        weights[self.has_weight] = of_weights
        impulses = np.zeros((panels + 1, *self.is_bounded.shape))
        impulses[self.edges.searchsorted(data.times[1:])] = weights * ~self.is_given
        p = reversed_in_time(Pieces(self.fine, costates @ coefficients))
        y = padded(self.edges, np.zeros((panels, 1, data.x0.size)))
        return Multipliers(p, y, self.edges, impulses, Pieces(self.edges, series))


def farkas_multipliers(data: ProblemData, edges: Array, units: Units) -> Multipliers | None:
    """Return the best candidate for a certificate on this mesh, or None if that is too large."""
    columns = Columns(data, edges, units)
    finite_bounds = np.isfinite(data.input_bounds).sum()
    count = columns.support_values.size + finite_bounds * _TERMS * columns.fine.size
    if not columns.is_bounded.any() or count > MAX_COLUMNS:
        return None
    costates = columns.costates()
    equations = columns.equations(costates)
    lengths = np.linalg.norm(equations, axis=0)
    lengths[lengths == 0] = 1
    margin_of_one = np.eye(1, len(equations), len(equations) - 1)[0]
    try:
        coefficients = (
            nnls(equations / lengths, margin_of_one, maxiter=10 * lengths.size)[0] / lengths
        )
    # NNLS did not converge, or an unstable costate has overflowed.
    except (RuntimeError, ValueError):
        return None
    return columns.multipliers(costates, coefficients[: columns.support_values.size])
