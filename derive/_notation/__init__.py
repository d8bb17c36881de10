"""What the report, the emitter and the checker share: abbreviations, and how to print them."""
