"""The code that the runtime shares with generated modules.

These files are pasted into one module with those of derive/_carried. So they import only NumPy,
the standard library and each other, and no two of them define the same name.
"""
