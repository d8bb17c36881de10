"""The short function: Ad, Bd, cd and Qd in one small file of Python, C or MATLAB."""
