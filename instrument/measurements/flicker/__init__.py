"""Flicker, from light against time."""
