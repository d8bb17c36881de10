"""A problem as conditions on the control alone: the integral of q u must be r."""
