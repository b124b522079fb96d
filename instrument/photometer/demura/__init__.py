"""Demura on a rig: measure, correct, show, and measure again."""
