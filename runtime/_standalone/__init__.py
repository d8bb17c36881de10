"""The code that generated modules carry, and that the runtime shares with them.

These files are pasted into one module, so they import only NumPy, the standard library and each
other, and no two of them define the same name. A module gets only the definitions that it uses.
What derive imports from here is listed in derive/_runtime.py.
"""
