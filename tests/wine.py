"""The one marker for tests that Wine itself cannot run, although Windows should."""

import ctypes
import sys

import pytest

UNDER_WINE = sys.platform == "win32" and hasattr(ctypes.CDLL("ntdll"), "wine_get_version")


def not_under_wine(reason):
    return pytest.mark.skipif(UNDER_WINE, reason=f"not under Wine: {reason}")


lists_ports = not_under_wine("it lacks CM_MapCrToWin32Err, which pyserial needs to list ports")
