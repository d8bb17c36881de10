"""A header built into a shared library by the machine's compiler, in a cache of the user's own."""

from __future__ import annotations

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from ..._base.errors import DeriveError
from ..._base.files import cache_folder

STEM = "plant"
FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC")
SHOWN = 500  # characters of a compiler's complaint
LOOPS = """
size_t solution_bytes(void) { return sizeof(plant_solution); }

/* A row has the parameters, x0 and xf. The box has the lower bounds and then the upper ones. */
void solve_each(size_t count, size_t parameters, const double *rows, const double *box,
                plant_solution *s, int *status) {
    for (size_t i = 0; i < count; i++, rows += parameters + 2 * PLANT_STATES) {
        const double *x0 = rows + parameters;
        status[i] = plant_solve((const plant_parameters *)rows, x0, x0 + PLANT_STATES,
                                box, box + PLANT_INPUTS, s + i);
    }
}

void signal_each(int of_states, size_t count, const plant_solution *s, size_t times,
                 const double *t, double *values) {
    for (size_t i = 0; i < count; i++)
        for (size_t k = 0; k < times; k++, values += of_states ? PLANT_STATES : PLANT_INPUTS)
            (of_states ? plant_state : plant_control)(s + i, t[k], values);
}
"""


def compiler() -> list[str]:
    """The command in CC, or else the usual one."""
    given = shlex.split(os.environ.get("CC", ""))
    for name, *options in [given] if given else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(name):
            return [path, *options]
    raise DeriveError(
        "no C compiler was found; install one, or use runtime.solve, which needs none"
    )


def library(header: str) -> ctypes.CDLL:
    command = [*compiler(), *FLAGS]
    source = header + LOOPS
    key = "\0".join([source, *command, _run([command[0], "--version"])])
    cache = cache_folder()
    path = cache.absolute() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.so"
    try:
        if not path.exists():
            _build(command, source, path)
        built = ctypes.CDLL(str(path))
    except OSError as error:
        raise DeriveError(f"cannot keep or load a build in {cache}: {error}") from None
    size = ctypes.c_size_t
    pointer = ctypes.c_void_p
    built.solution_bytes.restype = size
    built.solve_each.argtypes = [size, size, pointer, pointer, pointer, pointer]
    built.signal_each.argtypes = [ctypes.c_int, size, pointer, size, pointer, pointer]
    return built


def _build(command: list[str], source: str, path: Path) -> None:
    """Each process builds in a folder of its own, and renames the finished file into place."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Path(folder, "plant.c").write_text(source, "utf-8")
        _run([*command, "plant.c", "-o", "plant.so", "-lm"], folder)
        Path(folder, "plant.so").replace(path)


def _run(command: list[str], folder: str | None = None) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise DeriveError(f"{command[0]} failed, so use runtime.solve: {done.stderr[:SHOWN]}")
    return done.stdout
