"""The public System, and the pipeline that it shares with the commands."""
