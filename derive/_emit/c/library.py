"""A header built into a shared library by the machine's compiler, in a cache of the user's own."""

from __future__ import annotations

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from ..._base.errors import DeriveError
from ..._base.files import NO_CACHE, cache_folder, is_ours, make_cache_folder, write

STEM = "plant"
# With -xc a C++ compiler reads C too, and so leaves the names of the functions as they are.
FLAGS = ("-xc", "-std=c99", "-O2", "-shared", "-fPIC")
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
    """Return the command in CC, or else the usual one. A path alone needs no quotes."""
    given = os.environ.get("CC", "").strip()
    try:
        # Windows also takes slashes, which shlex does not read as escapes.
        words = [given] if shutil.which(given) else shlex.split(given.replace(os.sep, "/"))
    except ValueError as error:
        raise DeriveError(f"cannot read CC={given}: {str(error).lower()}") from None
    for name, *options in [words] if words else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(name):
            return [os.path.abspath(path), *options]
    remedy = f" at CC={given}; correct that" if words else "; install one"
    raise DeriveError(f"no C compiler was found{remedy}, or use runtime.solve, which needs none")


def library(header: str) -> ctypes.CDLL:
    command = compiler()
    size = ctypes.c_size_t
    pointer = ctypes.c_void_p
    try:
        built = _load(command, header + LOOPS)
        built.solution_bytes.restype = size
        built.solve_each.argtypes = [size, size, pointer, pointer, pointer, pointer]
        built.signal_each.argtypes = [ctypes.c_int, size, pointer, size, pointer, pointer]
    except (OSError, AttributeError) as error:  # The second is for a function that is missing.
        raise DeriveError(
            f"{command[0]} built no library that can be loaded, "
            f"so set CC to another compiler or use runtime.solve: {error}"
        ) from None
    return built


def _load(command: list[str], source: str) -> ctypes.CDLL:
    """Load the build from the cache, or from a temporary folder if the cache cannot be used."""
    key = "\0".join([source, *command, *FLAGS, _run([*command, "--version"])])
    name = f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.so"
    with suppress(*NO_CACHE):
        if is_ours(cache_folder() / name):  # Loading a damaged library would kill the process.
            return ctypes.CDLL(str(cache_folder() / name))
    # Windows cannot delete a library that is loaded.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        code = Path(folder, "plant.c")
        built = Path(folder, name)
        code.write_text(source, "utf-8")
        _run([*command, *FLAGS, str(code), "-o", str(built), "-lm"])
        with suppress(DeriveError, *NO_CACHE):
            make_cache_folder()
            write(cache_folder() / name, built.read_bytes(), force=True)
            return ctypes.CDLL(str(cache_folder() / name))
        return ctypes.CDLL(str(built))


def _run(command: list[str]) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise DeriveError(f"{command[0]} failed, so use runtime.solve: {done.stderr[:SHOWN]}")
    return done.stdout
