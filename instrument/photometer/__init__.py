"""A calibrated rig as an instrument: from a pattern on the panel to a checked capture and its report."""

from instrument.photometer.measuring import Photometer
from instrument.photometer.saved_frames import develop_frame

__all__ = ["Photometer", "develop_frame"]
