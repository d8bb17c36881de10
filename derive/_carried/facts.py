"""What the generator knows of a system. No module holds these names.

They may stand only in the test of an `if`, alone or with `not`, `and` and `or`, and the emitter
pastes just the branch that the system takes. The values here serve the generator's own calls.
"""

POLYNOMIAL = False  # Fractions can evaluate the formulas, so nothing is scaled and squared.
IRRATIONAL = True  # The system or an assumption holds a function or an irrational constant.
MAY_BE_UNDEFINED = True  # One of those is no polynomial in the parameters.
HAS_ASSUMPTIONS = True
VARIABLE_MATRICES = True  # A, B or the drift holds a parameter.
# The drift is one more column beside B, and its offset one before Phi. So whatever acts on (x0, xf)
# acts on (1, x0, xf) instead.
HAS_DRIFT = False
UNCONTROLLABLE = False
RANK_MAY_FALL = True  # at some values of the parameters that the assumptions allow
STEERS_IN_FLOAT64 = True  # False where L^-1 is known to need more
HORIZON_IS_GIVEN = True  # It is a number or a formula, and not the argument tf.
HAS_ROOT_SUMS = True  # Phi's formula then takes longer than its series.
