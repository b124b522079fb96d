"""Sensor pixels to places on the panel: the lens, the dots, the edges and the cut-outs."""
