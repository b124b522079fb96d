"""Threshold models: how much error a pixel or a transform coefficient can hide.

Equation numbers in this package are those of Tan and Gan, "Perceptual Image Coding with Discrete Cosine
Transform" (2015), chapter 2.
"""

from instrument.vision.thresholds.maps import compare_thresholds, threshold_map
from instrument.vision.thresholds.models import MODELS

__all__ = ["MODELS", "compare_thresholds", "threshold_map"]
