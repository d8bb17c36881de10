"""Closed-form projectors for constant linear systems, and a checker for hand-derived ones."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _stored
from ._base.errors import DeriveError
from ._shadowing import require_own_runtime

if TYPE_CHECKING:
    from ._api.system import System
    from ._check.verdict import Verdict

__all__ = ["DeriveError", "System", "Verdict"]
_HOMES = {"System": "._api.system", "Verdict": "._check.verdict"}

_stored.stand_in_for_moved_modules()


def __getattr__(name: str) -> Any:
    """Import SymPy only when it is needed, so that --help is quick."""
    if name not in _HOMES:
        raise AttributeError(f"module 'derive' has no attribute {name!r}")
    require_own_runtime()
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
