"""Demura without a rig."""
