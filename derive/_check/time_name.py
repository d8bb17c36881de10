"""Finding the author's name for the time, and explaining the names that stay unknown."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping

import sympy as sp

from .._base.errors import DeriveError
from .._plant.model import Model
from .._read.code.inputs import is_time_name
from .comparison import MATRICES_IN_T

# These quantities are functions of t. The others are functions of the horizon.
IN_T = (*MATRICES_IN_T, "control", "projector")
# From this ratio of difflib, two names count as one that is misspelt. omega and omega0 have 0.91.
MISSPELT_NAME = 0.75


def _spelt(name: str) -> str:
    return name.lower().replace("_", "")


def _alike(name: str, other: str) -> bool:
    name = _spelt(name)
    other = _spelt(other)
    stems = {x.rstrip("0123456789") for x in (name, other)}
    return len(stems) == 1 or difflib.SequenceMatcher(None, name, other).ratio() >= MISSPELT_NAME


def choose(
    flag: str,
    unknown: Collection[str],
    declared: Collection[str],
    absent: Collection[str],
    any_name: bool,
) -> str | None:
    """Return the one unknown name that can be the time, if there is one.

    `declared` are the arguments of the left side or of the function, and `absent` the parameters
    that the formula lacks, any of which an unknown name may be meant for. With `any_name`, a lone
    unknown name need not be a usual one.
    """
    names = sorted(x for x in unknown if not any(_alike(x, other) for other in absent))
    usual = [x for x in names if is_time_name(x)]
    if len(usual) > 1:
        listed = " or ".join(usual)
        raise DeriveError(
            f"{flag}: the time may be {listed}; name it with --time, and define the rest with --let"
        )
    if usual:
        return usual[0]
    if len(unknown) == len(names) == 1 and not absent and (any_name or names[0] in declared):
        return names[0]
    return None


def parameters_of(model: Model, quantity: str) -> set[sp.Symbol]:
    """Return the parameters that a formula for this quantity is expected to hold."""
    if quantity in ("control", "energy", "projector"):
        return model.without_noise().entries.free_symbols
    return model.A.free_symbols | (set() if quantity == "phi" else model.B.free_symbols)


def noise_density(F: sp.Matrix, unknown: Mapping[str, sp.Symbol]) -> sp.Expr | None:
    """Return the common factor that holds all the unknown names and no other, if there is one."""
    symbols = set(unknown.values()) & F.free_symbols
    factors = {
        sp.factor_terms(entry).as_independent(*symbols, as_Add=False)[1]
        for entry in F
        if entry != 0
    }
    if not symbols or len(factors) != 1:
        return None
    (factor,) = factors
    if not factor.free_symbols <= symbols or factor.atoms(sp.Function):
        return None
    return factor.xreplace({symbol: sp.Symbol(name) for name, symbol in unknown.items()})
