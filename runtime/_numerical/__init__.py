"""NumericProjector, and its choice of a precision. It is imported only when used."""
