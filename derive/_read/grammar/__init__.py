"""One expression or matrix, in any notation, to exact SymPy."""
