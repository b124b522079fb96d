"""Counts to linear signal: taking frames, the dark maps, the response and the flat field."""
