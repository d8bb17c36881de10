"""Independent references for the solver. Nothing here uses runtime."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def replay(p, control, switches, x0, drift=0):
    """The switch times and tf, and the states there from an ODE integrator."""
    stops = np.r_[0, switches, p.tf]
    states = [np.array(x0, float)]
    for start, end in pairwise(stops):
        inside = start + 1e-10 * p.tf, end - 1e-10 * p.tf  # The control may jump at either end.

        def slope(t, x, inside=inside):
            return p.A @ x + p.B @ control(np.clip(t, *inside)) + drift

        run = solve_ivp(slope, (start, end), states[-1], "DOP853", rtol=1e-12, atol=1e-18)
        states.append(run.y[:, -1])
    return stops, np.transpose(states)
