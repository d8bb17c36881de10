"""State cost and state bounds, where the unknown is the pair (x, u). Imported only when used."""
