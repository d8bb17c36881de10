"""What every part uses: errors, limits, files, templates, and the way to the runtime."""
