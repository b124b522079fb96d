"""Keeping all that a rig's devices did in a folder, and doing it again without them."""
