"""The polish: Newton's method on the dual of the continuous problem."""
