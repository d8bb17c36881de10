"""A generated module cannot import the runtime, so it raises error classes of its own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from typing import Any

from .._standalone.checks import AccuracyWarning, ProjectorError, RangeError, UnreachableError
from .._stored import VERSION, restore

_OURS = {x.__name__: x for x in (ProjectorError, RangeError, UnreachableError, AccuracyWarning)}


@contextmanager
def translated() -> Iterator[None]:
    """Raise a projector's errors again so that both its module's classes and ours catch them."""
    try:
        yield
    except Exception as error:
        if (ours := as_ours(error)) is error:
            raise
        raise ours.with_traceback(error.__traceback__) from None


def as_ours(error: Exception) -> Exception:
    """Return a generated module's error as an instance of our class too, and others unchanged."""
    names = [cls.__name__ for cls in type(error).__mro__ if cls.__name__ in _OURS]
    is_a_modules = names[-1:] in (["ProjectorError"], ["AccuracyWarning"])
    if not is_a_modules or _OURS[names[0]] in type(error).__mro__:
        return error
    theirs: type = type(error)
    cls = _child_of(theirs, _OURS[names[0]])
    both: Exception = cls.__new__(cls, *error.args)
    vars(both).update(vars(error), _original=error)
    return both


@lru_cache
def _child_of(theirs: type, ours: type) -> Any:
    def reduce(error: Any) -> Any:
        return restore, (VERSION, "as_ours", {"error": error._original})

    attributes = {"__module__": theirs.__module__, "__reduce__": reduce}
    kinds = tuple({type(theirs), type(ours)} - {type}) or (type,)  # A warning has a metaclass.
    return type("Both", kinds, {})(theirs.__name__, (theirs, ours), attributes)


def adopted_error(module: str, name: str, arguments: tuple[Any, ...]) -> Exception:
    """Rebuild a generated module's error from what format version 2 stored."""
    cls = _OURS[name]
    with suppress(ImportError):
        cls = getattr(import_module(module), name, cls)
    return as_ours(cls(*arguments))
