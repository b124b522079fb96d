"""Saved files to results: what the commands without a rig do, for one file or a batch."""
