"""The stages after reading, in their order. `System` and the commands all go through them here.

model -> derivation -> conditions -> a report, a module, a header or a verdict
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base import files
from .._base.errors import DeriveError
from .._exact import stationary
from .._exact.conditions import Conditions, conditions
from .._exact.derivation import Derivation, derive
from .._exact.groups import grouped
from .._exact.symbolic import Formulas
from .._notation import latex, text
from .._plant.model import EndStates, Model
from .._report import data
from .._report.document import Document
from .._report.sampled import SampledDocument
from .._report.stationary import StationaryDocument
from .shipped import name_clash

if TYPE_CHECKING:
    from .._check.check import Request
    from .._check.verdict import Verdict
    from .._emit.c.header import Header
    from .._emit.module import Module
    from .._emit.short.function import ShortFunction


class Pipeline:
    """Each stage runs once, when it is first needed. Call it within `symbolic_work`."""

    def __init__(
        self, model: Model, announce: Callable[[str], object] = lambda stage: None
    ) -> None:
        self.model = model
        self._announce = announce

    @cached_property
    def _derived(self) -> tuple[Derivation, Conditions]:
        """These go together, since finding the conditions may refuse the derivation."""
        self._announce("deriving and verifying the closed forms")
        if (grouping := grouped(self.model)).groups:
            with suppress(DeriveError):  # The groups may depend on each other.
                derivation = derive(self.model, grouping)
                return derivation, conditions(derivation)
        derivation = derive(self.model)
        return derivation, conditions(derivation)

    @cached_property
    def _ungrouped(self) -> Derivation:
        """A proof needs a field in which each parameter is a symbol."""
        if "_derived" in vars(self) and not self.derivation.groups:
            return self.derivation
        self._announce("deriving and verifying the closed forms")
        derivation = derive(self.model)
        conditions(derivation)
        return derivation

    @property
    def derivation(self) -> Derivation:
        return self._derived[0]

    @property
    def conditions(self) -> Conditions:
        return self._derived[1]

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.derivation)

    def formula(self, name: str) -> Any:
        """Return a member of `formulas`, or the limit of a Gramian if the horizon is infinite."""
        d = self.derivation
        if self.model.is_stationary and name in ("gramian", "covariance"):
            return stationary.gramian(d if name == "gramian" else d.of_noise)
        if name in ("jacobian", "projector"):
            self.require_horizon(f"the {name}")
        return getattr(self.formulas, name)

    @cached_property
    def _of_the_mean(self) -> Pipeline:
        """A module and a header have no part for the noise, and do not take its parameters."""
        self.require_horizon("generated code")
        return self if self.model.noise is None else Pipeline(self.model.without_noise())

    def require_horizon(self, output: str) -> None:
        if self.model.is_stationary:
            raise DeriveError(f"{output} needs a finite horizon, and not --tf inf")

    def report(self, style: str | None, ends: EndStates | None = None, full: bool = False) -> str:
        """Return the report as "json", "latex" or "notebook", or else as text."""
        derived = self._derived
        self._announce("writing out the formulas")
        if self.model.is_stationary:
            if style == "json":
                return json.dumps(data.stationary_limits(self.derivation), indent=1)
            sections = StationaryDocument(*derived, full).sections()
        elif style == "json":
            return json.dumps(data.data(*derived, ends), indent=1)
        else:
            sections = Document(*derived, ends, full).sections()
        if style == "latex":
            return latex.render(f"Formulas for {self.model.name}", sections)
        return latex.notebook(sections) if style == "notebook" else text.render(sections)

    def sampled_report(self, style: str | None, full: bool = False) -> str:
        """Return Ad, Bd and Qd as "json" or "latex", or else as text."""
        self.require_horizon("--sampled")
        derived = self._derived
        self._announce("writing out the formulas")
        if style == "json":
            return json.dumps(data.sampled(*derived), indent=1)
        sections = SampledDocument(*derived, full).sections()
        if style == "latex":
            return latex.render(f"Sampled form of {self.model.name}", sections)
        return text.render(sections)

    def module(self, command: list[str] | None = None) -> Module:
        from .._emit.module import generate

        derived = self._of_the_mean._derived
        self._announce("generating and trying the module")
        return generate(*derived, command)

    def header(self, stem: str, precision: str = "double") -> Header:
        """Return the C header whose names begin with `stem`."""
        from .._emit.c.header import generate, in_single_precision, require_plain

        if precision == "single":
            return in_single_precision(self._of_the_mean.model, stem)
        require_plain(self.model)
        derived = self._of_the_mean._derived
        self._announce("generating and trying the header")
        return generate(*derived, stem)

    def short_function(
        self, path: Path, only: Iterable[str] | str | None, command: list[str] | None = None
    ) -> ShortFunction:
        """Return the short function in the path's language. It needs no derivation."""
        from .._emit.short.function import generate

        self.require_horizon("a short function")
        self._announce("generating and trying the function")
        if only is not None:
            only = only.replace(",", " ").split() if isinstance(only, str) else list(only)
        return generate(self.model, files.language_of(path), path.stem, only, command)

    def verdict(self, request: Request, rtol: float | None, timeout: float) -> Verdict:
        from .._check.check import check

        derivation = self._ungrouped
        self._announce("checking")
        return check(derivation, request, rtol, timeout)

    def write(self, module: Module | Header, path: Path, force: bool) -> str:
        """Write a module or a header, and return a warning about its name if it needs one."""
        files.write(path, module.source.encode(), force)
        return name_clash(path, self.model) if files.language_of(path) == "python" else ""
