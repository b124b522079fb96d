"""Saved files to results: what the commands without a rig do, one file or a batch."""
