"""Systems that several test files use."""

from functools import cache

import numpy as np
import sympy as sp
from hypothesis import strategies as st
from scipy.linalg import block_diag

from derive import System

OSCILLATOR = "[0 1; -omega0^2 -2*zeta*omega0]", "[0; 1]"
TWO_MASSES = "[0 0 1 0; 0 0 0 1; -2 1 0 0; 1 -1 0 0]", "[0 0 1 0]"
UNCONTROLLABLE = "[0 0 1; 1 0 1; 1 1 0]", "[1; 0; 0]"


@cache
def oscillator(*assume, tf=None, **values):
    return System(*OSCILLATOR, tf, values=values, assume=["omega0 >= 0", "zeta >= 0", *assume])


@cache
def compiled(A, B, tf=None):
    return System(A, B, tf).compile()


def evaluated(M, **values):
    at = {s: sp.Rational(str(values[s.name])) for s in M.free_symbols}
    return np.array([[complex(sp.N(x, 30)) for x in row] for row in M.subs(at).tolist()])


def is_controllable(A, B):
    A, B = sp.Matrix(A), sp.Matrix(B)
    return sp.Matrix.hstack(*(A**k * B for k in range(A.rows))).rank() == A.rows


@st.composite
def structured(draw):
    """Jordan blocks, complex pairs, repeated pairs and cubics, in a basis that hides them."""
    small, blocks = st.integers(-2, 2), []
    for kind in draw(st.lists(st.sampled_from("jprc"), min_size=1, max_size=2)):
        a, b = draw(small), draw(st.integers(1, 3))
        pair = np.array([[a, b], [-b, a]])
        blocks.append(
            {
                "j": a * np.eye(b) + np.eye(b, k=1),
                "p": pair,
                "r": np.kron(np.eye(2), pair) + np.eye(4, k=2),
                "c": np.array([[0, 1, 0], [0, 0, 1], [b, a, -1]]),
            }[kind]
        )
    A, rng = block_diag(*blocks), np.random.default_rng(draw(st.integers(0, 99)))
    S = np.eye(len(A)) + np.tril(rng.integers(-1, 2, A.shape), -1)
    B = rng.integers(-2, 3, (len(A), draw(st.integers(1, 3))))
    return (S @ A @ np.linalg.inv(S)).round().astype(int).tolist(), B.tolist()
