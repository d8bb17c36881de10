"""Source code with statements, which is read as algebra and never executed."""
