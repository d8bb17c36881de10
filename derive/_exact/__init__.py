"""Exact algebra: from a model to verified closed forms."""
