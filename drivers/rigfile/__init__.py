"""From a rig file, or a recording, to open devices."""

from drivers.rigfile.opening import open_rig

__all__ = ["open_rig"]
