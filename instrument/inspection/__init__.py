"""Recipes, limits and verdicts, for the lab and the station alike."""
