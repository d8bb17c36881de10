"""Running a module against high-precision values, before anyone else does."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import arb_mat, ctx

from runtime._standalone.checks import Array
from runtime._standalone.closed_form import error_of, radians

from .._errors import DeriveError
from .._load import load
from .reference import Reference, floats
from .tabulate import probes


class Trial(NamedTuple):
    """The largest relative error in control, phi, gramian and jacobian, and where it was taken."""

    error: float
    arguments: dict[str, float]
    warnings: list[str]

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {x:g}" for name, x in self.arguments.items())
        return (
            f"its error against high-precision values is {self.error:.1e}"
            + f" at {where}" * bool(where)
        )


def trial(source: str, arguments: dict[str, float], exact: Reference) -> Trial:
    """Measure the module, and refuse it if it is less accurate than it claims to be."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            p = load(source)(**arguments)
            error = max(_errors(p, exact))
        except ValueError as cause:
            raise DeriveError(f"the module cannot be used: {cause}") from None
    promised = 1e-9 if arguments else 1e-10
    if not error <= promised + 1e-15 * radians(p.A, p.tf):
        raise DeriveError(
            f"the module's error is {error:.1e}, above {promised:.0e}, so it was not written; "
            "rescale the system or shorten the horizon"
        )
    return Trial(error, arguments, list(dict.fromkeys(str(w.message) for w in caught)))


def _errors(p: Any, exact: Reference) -> Iterator[float]:
    """What overflows float64 is left out: for that the module raises an error."""
    t, n = probes(p.A, p.tf), len(p.A)
    q = exact.sample_basis(t)
    ends = np.sin(np.arange(1.0, 2 * n + 1))
    with ctx.workprec(exact.bits):
        r = floats(exact.ends * arb_mat(2 * n, 1, ends.tolist()))[:, 0]
    if r.size and np.abs(r).max() < 1e290:
        control = np.tensordot(p._target(ends), p.basis(t), (0, 1))
        yield _distance(control, np.tensordot(r, q, (0, 1)))
    phi = exact.sample_phi(t)
    fits = np.abs(phi).max(axis=(1, 2)) < 1e300
    yield error_of(p.phi, t[fits], phi[fits], None)
    if np.abs(exact.gramian).max() < 1e300:
        root = np.sqrt(exact.gramian.diagonal())
        yield float((np.abs(p.gramian() - exact.gramian) / (np.outer(root, root) + 1e-290)).max())
    if np.abs(exact.jacobian).max() < 1e300:
        yield _distance(p.jacobian(), exact.jacobian)


def _distance(got: Array, wanted: Array) -> float:
    error = np.abs(got - wanted).max() / (np.abs(wanted).max() + 1e-290)
    return float(np.nan_to_num(error, nan=np.inf))
