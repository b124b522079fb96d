"""Ways to put a pattern on the panel."""
