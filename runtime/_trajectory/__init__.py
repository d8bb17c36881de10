"""From a control to its states."""
