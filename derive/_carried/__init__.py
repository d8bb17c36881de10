"""The code that only generated modules run.

These files are pasted into one module, with the few that modules share with the runtime. So they
import only NumPy, the standard library and each other, and no two of them define the same name.
"""
