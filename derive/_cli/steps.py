"""What --steps and --discrete combine with, and the horizon that they give."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

import sympy as sp

from .._base.errors import DeriveError
from .._plant.model import TF, Model


def require_compatible(arguments: Namespace, least_time: bool) -> None:
    if not arguments.discrete and arguments.steps is None:
        return
    flag = "--discrete" if arguments.discrete else "--steps"
    if least_time:
        asked = "--min-time" if arguments.min_time else f"the min_time of {arguments.file}"
        raise DeriveError(f"{flag} does not combine with {asked}")
    if arguments.points is not None:
        raise DeriveError(f"{flag} gives one row for each sample, so it takes no --points")
    if not arguments.discrete:
        return
    if arguments.system != "system":
        raise DeriveError(f"{arguments.system} is continuous; use --steps without --discrete")
    if arguments.steps is None:
        raise DeriveError("--discrete needs --steps N")
    if arguments.tf is not None:
        raise DeriveError("with --discrete the horizon is given by --steps, so it takes no --tf")


def over_steps(model: Model, steps: int, period: sp.Expr | None) -> Model:
    """Return a discrete model with the horizon that its steps span. A file's own tf must agree."""
    tf = steps * (period or sp.S.One)
    if model.tf not in (TF, tf):
        raise DeriveError(f"tf is {model.tf}, but with --discrete the {steps} steps end at {tf}")
    return replace(model, tf=tf, fixed={**model.fixed, "tf": tf})
