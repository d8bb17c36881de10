"""From closed forms to a standalone NumPy module."""
