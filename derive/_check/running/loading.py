"""The function that --run names, from its file."""

from __future__ import annotations

import ast
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import reduce, wraps
from operator import getitem
from pathlib import Path
from types import ModuleType
from typing import Any

from ..._base.errors import DeriveError
from .calling import attempt, described, quiet

MAX_LISTED = 12  # names of a file's functions in a message


@contextmanager
def loaded(path: Path, name: str, timeout: float) -> Iterator[Callable[..., Any]]:
    """Import the file under a name other than __main__. It can import its neighbours."""
    if path.suffix != ".py":
        raise DeriveError(f"--run needs a Python file, whose name ends in .py, not {path}")
    if not path.is_file():
        raise DeriveError(f"--run: there is no file {path}")
    name, keys = _parts(name)
    file = path.resolve()
    root = next((x for x in file.parents if not (x / "__init__.py").is_file()), file.parent)
    package = file.parent.relative_to(root).parts
    full_name = ".".join((*package, file.stem))
    while full_name in sys.modules:
        full_name += "_"
    module = ModuleType(full_name)
    module.__file__ = str(file)
    module.__package__ = ".".join(package)
    before = sys.path, sys.argv, sys.dont_write_bytecode
    sys.path = [str(root), str(file.parent), *sys.path]
    sys.argv = [str(path)]
    sys.dont_write_bytecode = True
    sys.modules[full_name] = module
    try:
        _execute(module, path, timeout)
        yield _picking(_named(module, path, name), keys)
    finally:
        sys.path, sys.argv, sys.dont_write_bytecode = before
        sys.modules.pop(full_name, None)


def _parts(text: str) -> tuple[str, list[Any]]:
    """The dotted name, and the keys in brackets that follow it."""
    keys: list[Any] = []
    with suppress(SyntaxError, ValueError, TypeError):
        node = ast.parse(text.strip(), mode="eval").body
        while isinstance(node, ast.Subscript):
            keys.insert(0, ast.literal_eval(node.slice))
            node = node.value
        name = ast.unparse(node)
        if all(part.isidentifier() for part in name.split(".")):
            return name, keys
    raise DeriveError(
        f"--run takes a name such as step, model.step, step[1] or step['Q'], not {text!r}"
    )


def _picking(function: Callable[..., Any], keys: list[Any]) -> Callable[..., Any]:
    """The function that gives one of the results. It has the same signature."""

    @wraps(function, updated=())
    def picked(*positional: Any, **named: Any) -> Any:
        result = function(*positional, **named)
        wanted = "".join(f"[{key!r}]" for key in keys)
        try:
            return reduce(getitem, keys, result)
        except (LookupError, TypeError) as error:
            raise DeriveError(f"has no result {wanted}: {described(error)}") from None

    return picked if keys else function


def _execute(module: ModuleType, path: Path, timeout: float) -> None:
    def work() -> None:
        code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
        exec(code, vars(module))

    with quiet():
        _, error = attempt(work, timeout, lambda: f"importing {path}")
    if error is not None:
        raise DeriveError(f"importing {path} raises {described(error)}")


def _named(module: ModuleType, path: Path, name: str) -> Callable[..., Any]:
    try:
        function: Any = reduce(getattr, name.split("."), module)
    except AttributeError:
        own = [
            key
            for key, x in vars(module).items()
            if inspect.isfunction(x) and x.__module__ == module.__name__
        ]
        listed = f"; its functions are {', '.join(own[:MAX_LISTED])}" * bool(own)
        raise DeriveError(f"{path} defines no {name}{listed}") from None
    if not callable(function):
        raise DeriveError(f"{name} in {path} is not a function, but a {type(function).__name__}")
    return function
