"""Frames to one clean image on the panel's pixels: averaging, flicker, moiré and deconvolution."""
