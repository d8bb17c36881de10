"""Constant systems in extended precision. Only this package imports FLINT: import it on demand."""
