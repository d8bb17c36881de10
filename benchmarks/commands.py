"""Whole commands, in multiples of `python -c "import sympy"`. Arguments are more system files."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import best, table
from tests.reference import dense

PHI = (
    "exp(-a*t)*[cos(b*t) + a/b*sin(b*t), sin(b*t)/b; -omega0^2*sin(b*t)/b, cos(b*t) + a/b*sin(b*t)]"
)
LET = ["--let", "a = zeta*omega0", "--let", "b = omega0*sqrt(1 - zeta^2)"]
A, B = dense(12, 2, 0)
COMMANDS = {
    "`--help`": ["--help"],
    "`oscillator --zeta 0.5`": ["oscillator", "--zeta", "0.5"],
    "`oscillator`": ["oscillator"],
    "`manipulator`": ["manipulator"],
    "a dense system of 12 states": ["system", "--A", str(A), "--B", str(B), "--tf", "2"],
    "`check`, a wrong Φ of the oscillator": ["check", "oscillator", "--phi", PHI, *LET],
    "`check`, the right one": [
        "check",
        "oscillator",
        "--phi",
        "- a".join(PHI.rsplit("+ a", 1)),
        *LET,
    ],
}


def rows(folder):
    def python(*words):
        done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
        if done.returncode not in (0, 1):
            sys.exit(done.stderr)

    files = {Path(name).stem: ["system", str(Path(name).resolve())] for name in sys.argv[1:]}
    for name, words in (COMMANDS | files).items():
        ours, peer = best(
            lambda words=words: python("-m", "derive", *words),
            lambda: python("-c", "import sympy"),
            repeat=3,
        )
        yield name, f"{ours:.2f}", f"{ours / peer:.1f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table(["Command", "Seconds", "Times `import sympy`"], rows(folder))
