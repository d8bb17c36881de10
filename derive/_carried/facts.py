"""What the generator knows of a system. No module holds these names.

They may stand only in the test of an `if`, alone or with `not`, `and` and `or`, and the emitter
pastes just the branch that the system takes. The values here serve the generator's own calls.
"""

POLYNOMIAL = False  # Fractions can evaluate the formulas, so nothing is scaled and squared.
IRRATIONAL = True  # A, B, tf or an assumption holds a function or an irrational constant.
MAY_BE_UNDEFINED = True  # One of those is no polynomial in the parameters.
HAS_ASSUMPTIONS = True
VARIABLE_MATRICES = True  # A or B holds a parameter.
UNCONTROLLABLE = False
RANK_MAY_FALL = True  # at some values of the parameters that the assumptions allow
STEERS_IN_FLOAT64 = True  # False where L^-1 is known to need more
PHI_MAY_FAIL = True  # Its formula computes something, and so may lose digits or overflow.
VARIABLE_DIVISORS = True  # A number with a bound may be divided by more than an integer.
VARIABLE_ROOTS = True  # A formula takes the square root of more than a literal.
HAS_ROOT_SUMS = True  # Phi's formula then takes longer than its series.
