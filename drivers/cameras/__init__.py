"""Cameras, a file per device."""
