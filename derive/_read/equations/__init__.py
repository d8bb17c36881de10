"""Differential equations to the matrices of a system."""
