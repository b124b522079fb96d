"""A reconstruction of the Sarnoff JND model (1997), for colour pictures and sequences."""

from instrument.vision.sarnoff.front_end import VideoDisplay
from instrument.vision.sarnoff.model import compare_sarnoff, compare_sequences

__all__ = ["VideoDisplay", "compare_sarnoff", "compare_sequences"]
