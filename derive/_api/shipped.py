"""The names that come with the installation, and that a user's module should not take."""

from __future__ import annotations

from pathlib import Path

from .._exact.clock import exclusive
from .._plant.model import Model
from .._read.build import build
from .._read.presets import PRESETS

# Each module in `generated` maps to its preset and to the values that were set.
MODULES: dict[str, tuple[str, dict[str, str]]] = {
    "double_integrator": ("double-integrator", {}),
    "manipulator": ("manipulator", {}),
    "oscillator": ("oscillator", {}),
    "oscillator_zeta_0p5": ("oscillator", {"zeta": "0.5"}),
}
PACKAGES = ("derive", "generated", "runtime")


def name_clash(path: Path, model: Model) -> str:
    """Return a warning if importing this file's name could give other code than expected."""
    name = path.stem
    if path.resolve().parent.name != "generated":
        if name in PACKAGES:
            return f"{path} hides the package {name} from scripts beside it; choose another name"
    elif name in MODULES and not _is_shipped(name, model):
        return (
            f"generated.{name} is also the name of a module that comes with derive, for another "
            f"system. A script in another folder would import that one in place of {path}; choose "
            "another name"
        )
    return ""


def _is_shipped(name: str, model: Model) -> bool:
    preset, values = MODULES[name]
    with exclusive():
        shipped = build(PRESETS[preset].A, PRESETS[preset].B, values=values)
    return (shipped.matrices, shipped.tf) == (model.without_noise().matrices, model.tf)
