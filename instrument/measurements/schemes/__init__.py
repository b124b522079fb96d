"""Figures that are named after a published scheme. No conformance to any of them is claimed."""
