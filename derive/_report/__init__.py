"""From closed forms to text, LaTeX and JSON."""
