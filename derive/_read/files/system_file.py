"""A file with named variables, in any of its formats, and what each name in it means."""

from __future__ import annotations

import difflib
import json
import math
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from ..._base.errors import TRANSFER_FUNCTION, DeriveError
from ..grammar import values
from ..grammar.names import match
from .contents import errors_naming, read_bytes, read_text
from .matlab import read_archive, read_workspace
from .octave import is_octave, read_octave
from .workspace import Variable, beside, flat, is_extension, is_period, telling_names

KEYS = ("A", "B", "tf", "x0", "xf", "bound", "lower", "upper", "parameters", "assume")
# The table `problem` has these keys. At the top level, the newer ones may be names of parameters.
PROBLEM_KEYS = ["x0", "xf", "bound", "lower", "upper", "radius", "drift", "R", "Qf", "waypoints"]
PROBLEM_KEYS += ["min_time", "max_time", "Q", "reference", "state_lower", "state_upper"]
# Beside A, these may be names of parameters.
EQUATION_KEYS = ("equations", "inputs", "at", "noise")
SIGNS = "signs of symbols"  # No variable can have this key.
OUTPUT_MATRICES = ("C", "D")  # These have no effect on the control, and are ignored.
# From this ratio of difflib, a name in a workspace is taken for a misspelt key.
MISSPELT_KEY = 0.65
HEADER_BYTES = 128  # A binary .mat has a zero byte within this many.
# The files of save -binary and save -zip begin with these bytes.
OCTAVE_BINARY = (b"Octave-1-", b"\x1f\x8b")

_TRANSFER = re.compile(r"\b(tf|zpk)\s*\(")
_STRING_OR = r'("(?:[^"\\]|\\.)*")|'
_JSON_COMMENT = re.compile(_STRING_OR + r"(?://|#)[^\n]*|/\*.*?\*/", re.DOTALL)
_TRAILING_COMMA = re.compile(_STRING_OR + r",(?=\s*[\]}])", re.DOTALL)


@dataclass
class SystemFile:
    path: Path
    settings: dict[str, Any]  # The keys are those of KEYS and PROBLEM_KEYS.
    others: dict[str, Any]
    signs: dict[str, str] = field(default_factory=dict)  # These come from a script's `syms`.

    @classmethod
    def empty(cls) -> SystemFile:
        return cls(Path(), {}, {})

    def assumptions(self, symbols: set[sp.Symbol]) -> list[Any]:
        signs = [f"{name} {op} 0" for name, op in self.signs.items() if sp.Symbol(name) in symbols]
        return [*flat(self.settings.get("assume", [])), *signs]

    def variables(self) -> list[Variable]:
        """Return what the file holds beside its keys and the parameters that were taken."""
        return beside(self.path, self.others, self.settings.get("A"))

    def without(self, name: str) -> str:
        """Return the message for a missing A or B. A likely cause is raised at once."""
        for key, x in self.others.items():
            if key.upper() == name:
                raise DeriveError(f"{self.path}: unknown key {key!r}; did you mean {name}?")
            if isinstance(x, DeriveError) and self.path.suffix.lower() != ".m":
                raise DeriveError(f"{self.path} has no {name}. {x}")
        if (
            name == "A"
            and self.path.suffix.lower() == ".m"
            and _TRANSFER.search(read_text(self.path))
        ):
            raise DeriveError(f"{self.path}: {TRANSFER_FUNCTION}")
        return f"{self.path} has no {name}"

    def take_term(self, name: str, n: int, symbols: set[sp.Symbol]) -> Any:
        """Take out the drift or the noise of a system with n states, if the file gives it.

        A parameter may have that name too, and in a workspace so may anything of another shape.
        """
        if name in self.settings:
            return _unless_error(self.settings.pop(name))
        x = self.others.get(name)
        if x is None or sp.Symbol(name) in symbols:
            return None
        if _is_handwritten(self.path):
            formulas = [*self.settings.get("parameters", {}).values(), *self.others.values()]
            is_used = any(re.search(rf"\b{name}\b", y) for y in formulas if isinstance(y, str))
            return None if is_used else self.others.pop(name)
        shape = np.shape(x) or (1,)
        is_vector = math.prod(shape) == max(shape) == n
        fits = is_vector or (name == "noise" and shape[0] == n >= shape[-1])
        return self.others.pop(name) if fits and _is_numeric(x) else None

    def take_parameters(self, symbols: set[sp.Symbol]) -> dict[str, Any]:
        """Return the values of tf, of `parameters`, and of other keys that the system uses."""
        table = self.settings.get("parameters", {})
        stored = {
            values.name_of(str(self.path), name): _unless_error(x) for name, x in table.items()
        }
        stored |= {"tf": self.settings["tf"]} if "tf" in self.settings else {}
        for name, x in stored.items():
            symbols = symbols | values.scalar(f"{self.path}: {name}", x).free_symbols
        while key := next((key for key in self.others if match(key, map(str, symbols))), None):
            if match(key, stored):
                raise DeriveError(f"{self.path}: {key} is given two values")
            stored[key] = _unless_error(self.others.pop(key))
            if isinstance(stored[key], str | sp.Expr):
                symbols = symbols | values.scalar(f"{self.path}: {key}", stored[key]).free_symbols
        return stored

    def unused(self) -> list[str]:
        """Return the other names, which a workspace may hold. A misspelt key is refused."""
        missing = {key.lower(): key for key in KEYS if key not in self.settings}
        unused = sorted(x for x in self.others if x not in OUTPUT_MATRICES and not is_period(x))
        for key in (x for x in unused if not is_extension(x, self.others[x])):
            spelt = key.lower().replace("_", "").replace("xo", "x0").replace("final", "f")
            close = difflib.get_close_matches(spelt, missing, 1, MISSPELT_KEY)
            is_likely_other = spelt in ("t", "x", "f") or isinstance(self.others[key], dict)
            if _is_handwritten(self.path) or (close and not is_likely_other):
                hint = (
                    f"did you mean {missing[close[0]]}?" if close else f"known: {', '.join(KEYS)}"
                )
                raise DeriveError(f"{self.path}: unknown key {key!r}; {hint}")
        return unused


def _unless_error(x: Any) -> Any:
    """A reader leaves an error in place of a value that it cannot read, until that is needed."""
    if isinstance(x, DeriveError):
        raise x
    return x


def _is_handwritten(path: Path) -> bool:
    """Tell whether a file was written for derive, and is not a workspace with much else in it."""
    return path.suffix.lower() in (".toml", ".json")


def _is_numeric(x: Any) -> bool:
    return not isinstance(x, dict | str | DeriveError)


def _is_binary(path: Path) -> bool:
    start = read_bytes(path)[:HEADER_BYTES]
    return b"\0" in start and b"#" not in start[:4]  # Octave's text may have become UTF-16.


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise ValueError(f"the key {max(keys, key=keys.count)!r} appears twice")
    return dict(pairs)


def _json(text: str) -> Any:
    """Comments and trailing commas become spaces, so that the positions in errors stay right."""
    if not text.strip():
        raise ValueError("it is empty")
    for extra in (_JSON_COMMENT, _TRAILING_COMMA):
        text = extra.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), text)
    return json.loads(text, parse_float=Decimal, object_pairs_hook=_unique)


def _variables(path: Path, symbols: Collection[str] = ()) -> dict[str, Any]:
    suffix = path.suffix.lower()
    with errors_naming(path):
        if suffix == ".npz":
            content = read_archive(path)
        elif read_bytes(path).startswith(OCTAVE_BINARY):
            raise ValueError("it is compressed, or in Octave's binary format; save it with -v7")
        elif suffix == ".mat" and _is_binary(path):
            content = read_workspace(path)
        elif suffix == ".toml":
            content = tomllib.loads(read_text(path), parse_float=Decimal)
        elif suffix == ".json":
            content = _json(read_text(path))
        elif suffix not in (".npy", ".xls", ".xlsx") and is_octave(text := read_text(path)):
            content = read_octave(path, text)
        elif suffix == ".m":
            from ..code.script import read_script

            wanted = {*KEYS, *PROBLEM_KEYS, "Ts", *telling_names(text)}
            content, signs = read_script(path, text, symbols, wanted)
            content |= {SIGNS: signs} if signs else {}
        elif suffix == ".mat":
            raise ValueError("it is neither MATLAB's format nor Octave's text")
        else:
            raise DeriveError(
                f"{path}: a system file ends in .toml, .json, .mat, .m or .npz; "
                "give a table with --A and --B"
            )
    if not isinstance(content, dict):
        raise DeriveError(f"{path} must hold the keys A and B")
    return _with_struct_opened(path, {key: x for key, x in content.items() if x is not None})


def _with_struct_opened(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """If A and B are the fields of a struct, all of its fields count as the file's own."""
    structs = [name for name, x in content.items() if isinstance(x, dict) and name not in KEYS]
    holders = [name for name in structs if _holds_a_system(content[name])]
    if "A" in content or not holders:
        return content
    if holders[1:]:
        raise DeriveError(f"{path} holds several systems ({', '.join(holders)}); keep one")
    fields = {key: x for key, x in content.pop(holders[0]).items() if x is not None}
    if "A" not in fields:
        fields |= {name.upper(): fields.pop(name) for name in "abcde" if name in fields}
    for key in sorted(fields.keys() & content.keys() - set(OUTPUT_MATRICES)):
        if list(flat(fields[key])) != list(flat(content[key])):
            raise DeriveError(f"{path}: {key} is given both in {holders[0]} and outside it")
    return content | fields


def _holds_a_system(struct: dict[str, Any]) -> bool:
    """Lower-case a and b are parameters, unless a is a matrix."""
    if "A" in struct:
        return "B" in struct or "b" in struct
    return {"a", "b"} <= struct.keys() and len(list(flat(struct["a"]))) > 1


def read(path: Path, overridden: Collection[str] = ()) -> SystemFile:
    """Read a system file. `overridden` names the parameters whose values come from elsewhere."""
    content = _variables(path, [name for name in overridden if name != "tf"])
    if "b" in content and "B" not in content:
        content["B"] = content.pop("b")
    has_equations = _is_handwritten(path) and "equations" in content and "A" not in content
    if _is_handwritten(path) and "A" not in content:
        for key, singular in (("equations", "equation"), ("inputs", "input")):
            if key not in content and isinstance(content.get(singular), str | list):
                raise DeriveError(f"{path}: unknown key {singular!r}; did you mean {key}?")
    keys = KEYS + EQUATION_KEYS * has_equations
    if not isinstance(content.get("noise"), str | list):  # A number is a parameter's value.
        keys = tuple(key for key in keys if key != "noise")
    settings = {key: content.pop(key) for key in keys if key in content}
    signs = content.pop(SIGNS, {})
    if not isinstance(settings.get("parameters", {}), dict):
        raise DeriveError(f"{path}: parameters must be a table of names and values")
    settings |= _take_problem(path, content, settings)
    for key, x in settings.items():
        if key not in PROBLEM_KEYS:  # Only `solve` needs those.
            _unless_error(x)
    return SystemFile(path, settings, content, signs)


def _take_problem(path: Path, content: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Take the table `problem` out of a file's content. A workspace may hold another's struct."""
    table = content.get("problem")
    if not isinstance(table, dict):
        return {}
    if unknown := [key for key in table if key not in PROBLEM_KEYS]:
        if not _is_handwritten(path) and len(unknown) > len(table) / 2:
            return {}
        close = difflib.get_close_matches(unknown[0], PROBLEM_KEYS, 1)
        hint = f"did you mean {close[0]}?" if close else f"known: {', '.join(PROBLEM_KEYS)}"
        raise DeriveError(f"{path}: unknown key {unknown[0]!r} in problem; {hint}")
    if twice := sorted(table.keys() & settings.keys()):
        raise DeriveError(f"{path}: {twice[0]} is given both in problem and outside it")
    return {key: x for key, x in content.pop("problem").items() if x is not None}


def has_variables(path: Path) -> bool:
    """Tell whether a file that is given for one matrix has names in it, and is not a bare table."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return False
    if suffix == ".npz" or (suffix == ".mat" and _is_binary(path)):
        return True
    text = read_text(path)
    marks = {".m": "=", ".toml": "=", ".json": ":"}
    return is_octave(text) or (suffix in marks and marks[suffix] in text)


def one_matrix(path: Path, name: str, overridden: Collection[str]) -> tuple[Any, list[Variable]]:
    """Return a file's variable A or B, or else its only matrix, and what it holds beside that."""
    content = _variables(path, [key for key in overridden if key != "tf"])
    content.pop(SIGNS, None)
    if "b" in content and "A" in content:
        content.setdefault("B", content["b"])
    others = {"A", "B", *filter(is_period, content)}
    found = [key for key, x in content.items() if key not in others and _is_numeric(x)]
    if name not in content and len(found) != 1:
        if len(content) == 1:
            _unless_error(*content.values())
        listed = ", ".join(content) or "nothing"
        raise DeriveError(f"{path} must hold a variable {name}, or one matrix; it holds {listed}")
    matrix = _unless_error(content.pop(name if name in content else found[0]))
    return matrix, beside(path, content, matrix if name == "A" else content.get("A"))
