"""Linear systems and polynomials, with no optimization: exponentials, panels and states."""
