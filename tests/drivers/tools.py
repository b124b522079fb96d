"""What .ci/install-devices installs."""

import os
from pathlib import Path

import pytest


def installed(name):
    folder = os.environ.get("PHOTOMETER_TEST_TOOLS")
    if not folder or not Path(folder, name).exists():
        pytest.skip(f"needs {name}: run .ci/install-devices FOLDER, and set PHOTOMETER_TEST_TOOLS=FOLDER")
    return Path(folder, name)
