"""The public face of a system."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sympy as sp

from runtime._standalone.checks import AccuracyWarning, ProjectorError
from runtime._statespace import matrices

from . import _files
from ._errors import DeriveError
from ._exact.conditions import conditions
from ._exact.derivation import derive
from ._exact.least_energy import LeastEnergy
from ._exact.symbolic import Formulas
from ._limits import TIMEOUT, deadline, long_integers
from ._load import load
from ._model import TF
from ._read import values as read
from ._read.build import build
from ._read.ends import end_states
from ._report import latex, text
from ._report.document import Document

if TYPE_CHECKING:
    from ._check.verdict import Verdict
    from ._emit.module import Module


class System:
    """x' = A x + B u on [0, tf], with its closed forms derived and verified.

    Parameters
    ----------
    A, B
        Text, lists, NumPy or SymPy matrices; or a state-space object as A, and no B.
    tf
        The horizon. It stays a symbol if it is left out.
    values
        Values for parameters, by name.
    assume
        Inequalities such as "k > 0".
    timeout
        The seconds that each piece of symbolic work may take.

    Formulas are in symbols named t, tf and the parameters. Where the input held SymPy symbols, the
    formulas hold those same symbols.
    """

    def __init__(
        self,
        A: Any,
        B: Any = None,
        tf: Any = None,
        *,
        values: Mapping[Any, Any] | None = None,
        assume: Iterable[Any] | str = (),
        timeout: float = TIMEOUT,
    ) -> None:
        if not isinstance(timeout, int | float) or not 0 < timeout <= math.inf:
            raise DeriveError(f"timeout must be a positive number of seconds, not {timeout!r}")
        try:
            A, B = matrices(A) if B is None else (A, B)
        except ProjectorError as error:
            raise DeriveError(str(error)) from None
        self._timeout = timeout
        with self._working():
            assume = [assume] if isinstance(assume, str | sp.Basic) else assume
            self._model = build(A, B, tf, values, assume)
            self._own = {read.scalar("a symbol", s): s for s in read.symbols_in([A, B, tf])}
            self._conditions = conditions(self._forms.derivation)

    @contextmanager
    def _working(self) -> Iterator[None]:
        with long_integers(), deadline(self._timeout):
            yield

    @cached_property
    def _forms(self) -> Formulas:
        return Formulas(derive(self._model))

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_timeout", "_model", "_own", "_conditions")}

    def _formula(self, name: str) -> Any:
        with self._working():
            return self._in_own_symbols(getattr(self._forms, name))

    def _in_own_symbols(self, x: Any) -> Any:
        changed = {plain: own for plain, own in self._own.items() if plain != own}
        return x.xreplace(changed) if changed else x

    @cached_property
    def phi(self) -> sp.Matrix:
        """The transition matrix exp(A t)."""
        return sp.Matrix(self._formula("phi"))

    @cached_property
    def gramian(self) -> sp.Matrix:
        """The controllability Gramian W over [0, tf]."""
        return sp.Matrix(self._formula("gramian"))

    @cached_property
    def jacobian(self) -> sp.Matrix:
        """The shooting Jacobian -W Phi(-tf)^T."""
        return sp.Matrix(self._formula("jacobian"))

    @cached_property
    def projector(self) -> sp.ImmutableMatrix | sp.MatrixExpr:
        """P(u)(t), a column with one entry for each input, in u, x0_1, ... and xf_1, ..."""
        return self._formula("projector")

    def control(self, x0: Any, xf: Any) -> sp.Matrix:
        """u*(t), the control of least energy, as a column. None leaves an entry of xf free."""
        return sp.Matrix(self._least_energy(x0, xf, lambda least: least.control))

    def energy(self, x0: Any, xf: Any) -> sp.Expr:
        """Half the integral of |u*|^2."""
        return self._least_energy(x0, xf, lambda least: least.energy)

    def _least_energy(self, x0: Any, xf: Any, part: Callable[[LeastEnergy], Any]) -> Any:
        with self._working():
            x = part(LeastEnergy(self._forms, end_states(self._model, x0, xf)))
            own = {read.scalar("a symbol", s): s for s in read.symbols_in([x0, xf])}
            return self._in_own_symbols(x).xreplace({k: s for k, s in own.items() if k != s})

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """What must hold for the formulas to be valid."""
        horizon = [sp.Gt(TF, 0)] if self._model.tf == TF else []
        needs = [
            *horizon,
            *self._model.assumptions,
            *(x for part in self._conditions for x in part),
        ]
        return tuple(x for x in dict.fromkeys(map(self._in_own_symbols, needs)) if x != sp.true)

    @property
    def rank(self) -> int:
        """The dimension of the reachable subspace."""
        return self._forms.derivation.rank

    def check(
        self,
        *,
        phi: Any = None,
        gramian: Any = None,
        jacobian: Any = None,
        inverse_jacobian: Any = None,
        projector: Any = None,
        let: Mapping[Any, Any] | Iterable[str] | str = (),
        x0: Any = None,
        xf: Any = None,
        rtol: float | None = None,
        inverse_gramian: Any = None,
        control: Any = None,
        energy: Any = None,
        time: str | None = None,
    ) -> Verdict:
        """Check one formula, given as text, LaTeX, source code, a Path or SymPy.

        `let` defines abbreviations, `x0` and `xf` are the end states, `rtol` accepts rounded
        decimals, and `time` is the formula's name for t or for the horizon.
        """
        from ._check.check import Request, check

        formulas = {
            "phi": phi,
            "gramian": gramian,
            "jacobian": jacobian,
            "inverse_jacobian": inverse_jacobian,
            "inverse_gramian": inverse_gramian,
            "projector": projector,
            "control": control,
            "energy": energy,
        }
        given = [name for name, x in formulas.items() if x is not None]
        if len(given) != 1:
            raise DeriveError(f"give exactly one of {', '.join(formulas)}")
        request = Request(given[0], formulas[given[0]], let, x0, xf, time)
        with self._working():
            return check(self._forms.derivation, request, rtol, self._timeout)

    @cached_property
    def _module(self) -> Module:
        from ._emit.module import generate

        with self._working():
            return generate(self._forms.derivation, self._conditions)

    def emit(self, path: str | os.PathLike[str], force: bool = False) -> Path:
        """Write the module. A file that derive did not write is replaced only with `force`."""
        _files.require_replaceable(Path(path), force)
        for message in self._module.trial.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        _files.write(Path(path), self._module.source.encode())
        return Path(path)

    def compile(self) -> type:
        """The Projector class of the module, without a file."""
        return load(self._module.source)

    def __repr__(self) -> str:
        model = self._model
        with long_integers():
            parts = [text.plain(x) for x in (model.A, model.B, model.tf)]
        A, B, tf = (repr(x if len(x) < 200 else x[:200] + " ...") for x in parts)
        return f"System({A}, {B}{f', tf={tf}' * (model.tf != TF)})"

    def __str__(self) -> str:
        """The report that the command line prints."""
        with self._working():
            return text.render(Document(self._forms.derivation, self._conditions).sections())

    def _repr_latex_(self) -> str:
        with self._working():
            return latex.notebook(Document(self._forms.derivation, self._conditions).sections())
