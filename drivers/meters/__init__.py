"""Luminance and colour meters, a file per device."""
