"""From what people type or store to an exact model."""
