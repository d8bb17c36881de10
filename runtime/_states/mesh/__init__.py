"""Quadratic programs on finer and finer meshes, which bound the least cost from both sides."""
