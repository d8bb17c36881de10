"""Verdicts on Python functions, which are called and compared with exact values."""
