"""The package `runtime` has a common name, so a file of the user's may hide it."""

from importlib.util import find_spec
from pathlib import Path


def require_own_runtime() -> None:
    """Each way into derive calls this before it imports a part that needs `runtime`."""
    found = find_spec("runtime")
    place = found and (found.origin or next(iter(found.submodule_search_locations or ()), None))
    if place and not Path(place).with_name("_standalone").is_dir():
        raise ImportError(
            f"{place} hides the package 'runtime' that comes with derive; give it another name"
        )
