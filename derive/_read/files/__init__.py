"""System files, workspaces and tables."""
