"""The list of visible defects. Start at `listing`."""
