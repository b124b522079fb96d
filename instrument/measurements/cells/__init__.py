"""A flat field in cells of 0.1°: its fall-off, and the broad mura that is left."""
