"""Solvers of sparse quadratic programs. They know nothing of control."""
