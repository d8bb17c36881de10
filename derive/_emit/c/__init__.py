"""From closed forms to a C header."""
