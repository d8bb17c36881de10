"""What the real interpreters make of snippets: a matrix each, or None if they reject it.

A function in Octave or C++ is called twice, first with other inputs, so that what it keeps shows.
"""

import contextlib
import io
import math
import re
import shutil
import subprocess
import warnings
from types import SimpleNamespace

import numpy as np
import scipy.linalg

from tests.snippets import OTHER, PARAMETERS, TIME, TIMES

INPUTS = ", ".join(map(str, (TIME, *PARAMETERS.values())))
FIELDS = [*dict.fromkeys(TIMES), *PARAMETERS]
STRAYS = ["t", *(f"{name}_" for name in dict.fromkeys(TIMES))]
UNIT = 500  # snippets in a translation unit
TIMEOUT = 900


def in_python(snippets, folder):
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        return [_python_value(x) for x in snippets]


def _python_value(snippet):
    names = {"np": np, "math": math, "scipy": scipy} | dict.fromkeys(STRAYS, OTHER)
    for owner, value in (("self", OTHER), ("other", 2 * OTHER)):
        names[owner] = SimpleNamespace(**dict.fromkeys(FIELDS, value))
    if not snippet.is_function:
        names |= {snippet.time: TIME} | PARAMETERS
    try:
        exec(snippet.text, names)
        if snippet.is_function:
            names["Phi"] = names["transition"](names["self"], TIME, *PARAMETERS.values())
        return np.array(names["Phi"], dtype=complex, ndmin=2)
    except Exception:
        return None


def _printed(output, count):
    """Lines of `@ index rows columns` and then the entries by rows, as matrices."""
    values = [None] * count
    for line in re.findall(r"^@ (.*)", output, re.MULTILINE):
        index, rows, columns, *entries = line.split()
        entries = np.array([float(x.replace("NA", "nan")) for x in entries])
        values[int(index)] = entries.reshape(int(rows), int(columns))
    return values


def _output(words, folder):
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


def without_octave():
    return None if shutil.which("octave") else "Octave is not installed"


OCTAVE_DRIVER = f"""
warning('off', 'all');
function Phi = script(text__)
  {" ".join(f"{name} = {OTHER};" for name in STRAYS)}
  {" ".join(f"obj.{name} = {OTHER}; other.{name} = {2 * OTHER};" for name in FIELDS)}
  evalc(text__);
end
texts = strsplit(fileread('snippets.txt'), char(12));
for n = 1:numel(texts)
  try
    if strncmp(texts{{n}}, 'function', 8)
      clear transition;
      eval(texts{{n}});
      evalc('transition(2, 3, 4); Phi = transition({INPUTS});');
    else
      Phi = script(texts{{n}});
    end
    if isreal(Phi) && ismatrix(Phi)
      entries = sprintf(' %.17g', double(full(Phi))');
      printf('@ %d %d %d%s\\n', n - 1, rows(Phi), columns(Phi), entries);
    end
  end
end
"""


def in_octave(snippets, folder):
    texts = []
    for snippet in snippets:
        inputs = {} if snippet.is_function else {snippet.time: TIME} | PARAMETERS
        texts.append("".join(f"{name} = {x};\n" for name, x in inputs.items()) + snippet.text)
    (folder / "snippets.txt").write_text("\f".join(texts))
    (folder / "driver.m").write_text(OCTAVE_DRIVER)
    words = ["octave", "--no-gui", "--no-window-system", "--norc", "--quiet", "driver.m"]
    return _printed(_output(words, folder), len(snippets))


def _eigen_flags():
    if not shutil.which("pkg-config"):
        return None
    done = subprocess.run(["pkg-config", "--cflags", "eigen3"], capture_output=True, text=True)
    return None if done.returncode else done.stdout.split()


def without_eigen():
    if not shutil.which("g++"):
        return "g++ is not installed"
    return "pkg-config does not find Eigen" if _eigen_flags() is None else None


CPP_HEADER = f"""
#define NDEBUG
#define EIGEN_DONT_VECTORIZE
#define EIGEN_INITIALIZE_MATRICES_BY_NAN
#include <Eigen/Core>
#include <Eigen/LU>
#include <cstdint>
#include <cstdio>
#include <iostream>
#include <utility>
using namespace Eigen;
struct Fields {{ double {", ".join(f"{x} = {OTHER}" for x in dict.fromkeys(FIELDS + STRAYS))}; }};
struct Owner : Fields {{ Fields other; }};
template <class S> void show(int index) {{
  S().transition(2, 3, 4);
  Matrix2d M = S().transition({INPUTS});
  printf("\\n@ %d 2 2 %.17g %.17g %.17g %.17g\\n", index, M(0, 0), M(0, 1), M(1, 0), M(1, 1));
}}
"""


def in_cpp(snippets, folder):
    compiler = ["g++", "-std=c++17", "-O0", "-w", *_eigen_flags()]
    (folder / "header.h").write_text(CPP_HEADER)
    if len(snippets) > UNIT:  # For one unit, precompiling costs more than it saves.
        _output([*compiler, "header.h"], folder)
    numbered = list(enumerate(snippets))
    output = ""
    for start in range(0, len(snippets), UNIT):
        _compile(compiler, dict(numbered[start : start + UNIT]), folder)
        output += _output([folder / "unit"], folder)
    return _printed(output, len(snippets))


def _compile(compiler, snippets, folder):
    """Build the program `unit` from those of the snippets that the compiler accepts."""
    classes = "".join(_class(i, x) for i, x in snippets.items())
    calls = "".join(f"show<S{i}>({i});\n" for i in snippets)
    text = f'#include "header.h"\n{classes}#line 1 "main"\nint main() {{\n{calls}}}\n'
    (folder / "unit.cpp").write_text(text)
    words = [*compiler, "unit.cpp", "-o", "unit"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT)
    if done.returncode:
        blamed = re.findall(r"^snippet(\d+):\d+:\d+: +(?:error|required)", done.stderr, re.M)
        assert blamed, done.stderr[-2000:]
        _compile(compiler, {i: x for i, x in snippets.items() if str(i) not in blamed}, folder)


def _class(index, snippet):
    text = snippet.text
    if not snippet.is_function:
        has_inputs = text.startswith(f"double {snippet.time} = {TIME};")
        names = ["", "", ""] if has_inputs else [snippet.time, *PARAMETERS]
        arguments = ", ".join(f"double {name}" for name in names)
        text = f"Matrix2d transition({arguments}) {{\n{text}return Phi;\n}}\n"
    return f'#line 1 "snippet{index}"\nstruct S{index} : Owner {{\n{text}}};\n'
