"""Records and kept captures."""
