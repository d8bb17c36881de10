"""A system and its parameters: the record, the allowed values, and evaluation at a point."""
