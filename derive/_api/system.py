"""The public face of a system."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import sympy as sp

from runtime import AccuracyWarning, ProjectorError
from runtime._linear.state_space import matrices

from .._base import files
from .._base.errors import DeriveError
from .._base.limits import TIMEOUT
from .._emit.load import load
from .._exact import stationary
from .._exact.clock import exclusive, symbolic_work
from .._exact.conditions import Conditions, of_drift_and_noise, of_matrices
from .._exact.least_energy import LeastEnergy
from .._notation import text
from .._plant.model import TF, Model
from .._read import sources
from .._read.ends import end_states
from .._read.grammar import values as read
from .._read.sources import Sources, as_path
from .._stored import stored
from .compiled import CompiledSolver
from .pipeline import Pipeline

if TYPE_CHECKING:
    from .._check.verdict import Verdict
    from .._emit.c.header import Header
    from .._emit.module import Module

REPR_LENGTH = 200  # A repr shows this many characters of each matrix.


def _is_a_matrix(x: Any) -> bool:
    """A frame with the columns A and B, or a NumPy matrix with its attribute A, is no system."""
    return isinstance(x, str | list | tuple | sp.MatrixBase) or hasattr(x, "__array__")


class System:
    """x' = A x + B u + drift + N w on [0, tf], with its closed forms derived and verified.

    Parameters
    ----------
    A, B
        Text, lists, matrices of NumPy, pandas or SymPy, or paths of tables. Without B, A is a
        state-space object, the path of a system file, or a matrix of which only `phi` is wanted.
    tf
        The horizon. It stays a symbol if it is left out. "inf" asks for the stationary `gramian`
        and `covariance`.
    drift, noise
        A constant vector, and the matrix N of the white noise w, which has unit density.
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
        drift: Any = None,
        noise: Any = None,
        values: Mapping[Any, Any] | None = None,
        assume: Iterable[Any] | str = (),
        timeout: float = TIMEOUT,
    ) -> None:
        file = as_path("A", A, any_file=False) if B is None else None
        if B is None and not (file or _is_a_matrix(A)):
            try:
                A, B = matrices(A)
            except ProjectorError as error:
                raise DeriveError(str(error)) from None
        given = Sources(file, None if file else A, B, tf, values or {}, needs_B=False)
        self._load(replace(given, drift=drift, noise=noise), assume, timeout)

    @classmethod
    def from_equations(
        cls,
        equations: Any,
        inputs: Any = None,
        at: Mapping[Any, Any] | str | None = None,
        tf: Any = None,
        *,
        drift: Any = None,
        noise: Any = None,
        values: Mapping[Any, Any] | None = None,
        assume: Iterable[Any] | str = (),
        timeout: float = TIMEOUT,
    ) -> System:
        """The system of differential equations, as text or as SymPy's Eq in functions of t.

        Each name that is differentiated is a state. The `inputs` are u, or u1, u2 and so on, unless
        they are named. `at` linearizes about an equilibrium, at which what it does not name is 0.
        `noise` names the white noises, and the constant terms are the drift.
        """
        given = Sources(tf=tf, values=values or {}, needs_B=False, drift=drift, noise=noise)
        system = cls.__new__(cls)
        system._load(replace(given, equations=equations, inputs=inputs, at=at), assume, timeout)
        return system

    def _load(self, given: Sources, assume: Iterable[Any] | str, timeout: float) -> None:
        if not isinstance(timeout, int | float) or not 0 < timeout <= math.inf:
            raise DeriveError(f"timeout must be a positive number of seconds, not {timeout!r}")
        self._timeout = timeout
        assume = [assume] if isinstance(assume, str | sp.Basic) else assume
        with self._working():
            loaded = sources.load(replace(given, assume=assume))
            self._model = loaded.model
            self._own = {read.scalar("a symbol", s): s for s in sources.own_symbols(given)}
            self._conditions = self._pipeline.conditions
            if self._model.is_stationary:
                stationary.stability(self._pipeline.derivation)
        for message in loaded.notes:
            warnings.warn(message, stacklevel=3)

    def _require_input(self) -> None:
        if not self._model.has_input:
            raise DeriveError("the system has no input; give B, or name an input")

    def _working(self) -> AbstractContextManager[None]:
        return symbolic_work(self._timeout)

    @cached_property
    def _pipeline(self) -> Pipeline:
        return Pipeline(self._model)

    def __reduce__(self) -> tuple[Any, ...]:
        return stored(
            type(self),
            timeout=self._timeout,
            model=vars(self._model),
            own=self._own,
            conditions=self._conditions._asdict(),
        )

    @classmethod
    def _from_record(
        cls, timeout: float, model: dict[str, Any], own: dict[Any, Any], conditions: dict[str, Any]
    ) -> System:
        """Released pickles set these four attributes by name."""
        system = cls.__new__(cls)
        system._timeout = timeout
        system._model = Model(**model)
        system._own = own
        system._conditions = Conditions(**conditions)
        return system

    def _require_for(self, quantity: str) -> None:
        has_noise = self._model.noise is not None
        if quantity not in ("phi", "offset") and not (quantity == "covariance" and has_noise):
            self._require_input()

    def _formula(self, name: str) -> Any:
        self._require_for(name)
        with self._working():
            return self._in_own_symbols(self._pipeline.formula(name))

    def _in_own_symbols(self, x: Any) -> Any:
        changed = {plain: own for plain, own in self._own.items() if plain != own}
        return x.xreplace(changed) if changed else x

    @cached_property
    def phi(self) -> sp.Matrix:
        """The transition matrix exp(A t)."""
        return sp.Matrix(self._formula("phi"))

    @cached_property
    def input_matrix(self) -> sp.Matrix:
        """Gamma(t), the integral of Phi B from 0 to t: the Bd of a zero-order hold."""
        return sp.Matrix(self._formula("input_matrix"))

    @cached_property
    def offset(self) -> sp.Matrix:
        """The integral of Phi times the drift from 0 to t: the cd of x+ = Ad x + Bd u + cd."""
        return sp.Matrix(self._formula("offset"))

    @cached_property
    def covariance(self) -> sp.Matrix:
        """The integral of Phi N N^T Phi^T over [0, tf]: a filter's Qd. With no noise, N is B."""
        return sp.Matrix(self._formula("covariance"))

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
        return sp.Matrix(self._least_energy(x0, xf, lambda solution: solution.control))

    def energy(self, x0: Any, xf: Any) -> sp.Expr:
        """Half the integral of |u*|^2."""
        return self._least_energy(x0, xf, lambda solution: solution.energy)

    def _least_energy(self, x0: Any, xf: Any, part: Callable[[LeastEnergy], Any]) -> Any:
        self._require_input()
        with self._working():
            x = part(LeastEnergy(self._pipeline.formulas, end_states(self._model, x0, xf)))
            own = {read.scalar("a symbol", s): s for s in read.symbols_in([x0, xf])}
            return self._in_own_symbols(x).xreplace({k: s for k, s in own.items() if k != s})

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """What must hold for the formulas to be valid."""
        horizon = [sp.Gt(TF, 0)] if self._model.tf == TF else []
        parts: list[tuple[sp.Basic, ...]] = list(self._conditions)
        with self._working():
            if self._model.is_stationary:
                d = self._pipeline.derivation
                parts = [stationary.stability(d), of_matrices(d)]
            elif self._model.drift is not None or self._model.noise is not None:
                parts += of_drift_and_noise(self._pipeline.derivation).values()
        needs = [
            *horizon,
            *self._model.assumptions,
            *(x for part in parts for x in part),
        ]
        return tuple(x for x in dict.fromkeys(map(self._in_own_symbols, needs)) if x != sp.true)

    @property
    def rank(self) -> int:
        """The dimension of the reachable subspace."""
        with self._working():
            return self._pipeline.derivation.rank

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
        input_matrix: Any = None,
        covariance: Any = None,
    ) -> Verdict:
        """Check one formula, given as text, LaTeX, source code, a Path or SymPy.

        A matrix may also be given as a function, which is then run. Its arguments are matched to
        the parameters by name, and the one that is left is the time.

        `let` defines abbreviations, `x0` and `xf` are the end states, `rtol` accepts rounded
        decimals, and `time` is the formula's name for t or for the horizon.
        """
        from .._check.check import Request

        formulas = {
            "phi": phi,
            "input_matrix": input_matrix,
            "gramian": gramian,
            "covariance": covariance,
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
        self._require_for(given[0])
        request = Request(given[0], formulas[given[0]], let, x0, xf, time)
        with self._working():
            return self._pipeline.verdict(request, rtol, self._timeout)

    @cached_property
    def _module(self) -> Module:
        with self._working():
            return self._pipeline.module()

    def _header(self, stem: str, precision: str = "double") -> Header:
        with self._working():
            return self._pipeline.header(stem, precision)

    def emit(
        self,
        path: str | os.PathLike[str],
        force: bool = False,
        *,
        precision: str = "double",
        short: bool = False,
        only: Iterable[str] | str | None = None,
    ) -> Path:
        """Write the module to a path that ends in .py, or a C header to .h, .hh or .hpp.

        A file that derive did not write is replaced only with `force`. A header with
        ``precision="single"`` has Phi, Gamma and W in float.

        With `short`, or for a path that ends in .m, the file has one short function instead. It
        gives those of Ad, Bd, cd and Qd that the system has, or `only` the ones that are named.
        """
        language = files.language_of(Path(path))
        short = short or language == "matlab"
        is_c = language == "c"
        files.require_replaceable(Path(path), force)
        if precision not in ("double", *["single"] * (is_c and not short)):
            raise DeriveError(f'precision is "double", or for a header "single"; not {precision!r}')
        if short:
            with self._working():
                function = self._pipeline.short_function(Path(path), only)
            for message in function.warnings:
                warnings.warn(message, stacklevel=2)
            files.write(Path(path), function.source.encode(), force)
            return Path(path)
        if only is not None:
            raise DeriveError("only goes with short=True")
        code = self._header(Path(path).stem, precision) if is_c else self._module
        for message in code.trial.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        if clash := self._pipeline.write(code, Path(path), force):
            warnings.warn(clash, stacklevel=2)
        return Path(path)

    @overload
    def compile(self, target: Literal["python"] = ...) -> type: ...

    @overload
    def compile(self, target: Literal["c"]) -> CompiledSolver: ...

    def compile(self, target: str = "python") -> type | CompiledSolver:
        """The Projector class of the module, without a file; or for "c", the header's solver."""
        if target == "python":
            return load(self._module.source)
        if target != "c":
            raise DeriveError(f'target must be "python" or "c", not {target!r}')
        from .._emit.c.library import STEM, library
        from .._emit.code import keywords

        self._require_input()
        names = list(keywords(self._model.without_noise().parameters).values())
        built = library(self._header(STEM).source)
        return CompiledSolver(built, names, self._model.B.shape, self.compile)

    def __repr__(self) -> str:
        model = self._model
        with exclusive():
            parts = [text.plain(x) for x in (model.A, model.B, model.tf)]
        A, B, tf = (repr(x if len(x) < REPR_LENGTH else x[:REPR_LENGTH] + " ...") for x in parts)
        return f"System({A}{f', {B}' * model.has_input}{f', tf={tf}' * (model.tf != TF)})"

    def __str__(self) -> str:
        """The report that the command line prints."""
        with self._working():
            return self._pipeline.report("text")

    def _repr_latex_(self) -> str:
        with self._working():
            return self._pipeline.report("notebook")
