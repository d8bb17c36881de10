"""Held inputs and discrete time, where q is constant on each step. Imported only when used."""
