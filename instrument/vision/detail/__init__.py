"""Perceived detail: a picture's features, and the fundamental spatial frequencies of each.

After Reddy, "A Measure for Perceived Detail in Computer-Generated Images" (1996).
"""

from instrument.vision.detail.features import Detail, perceived_detail

__all__ = ["Detail", "perceived_detail"]
