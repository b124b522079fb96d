"""Saved tables: their dialects, tone curves and traces."""
