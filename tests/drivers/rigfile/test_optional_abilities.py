"""A display's switch, full fields only, the side light and the camera's distance, from a rig file."""

import sys

import pytest

from drivers import DeviceError, InputError, Rig, open_rig
from drivers.interfaces import can_switch, shows_full_fields_only

OWN = """
from drivers import Panel

class Plain:
    panel = Panel(8, 8, 1.0)
    def show(self, image): ...

class Generator(Plain):
    full_fields_only = True
    def switch(self, on): raise OSError(f"no relay for {on}")

class Lamp:
    def __init__(self, log): self.log = log
    def switch(self, on): ...
    def close(self): open(self.log, "w").close()
"""


def opened(folder, text):
    (folder / "own.py").write_text(OWN)
    (folder / "rig.toml").write_text(f"{text}\n[simulated]\n")
    return open_rig(folder / "rig.toml")


@pytest.mark.parametrize("text", ["", 'display = "own:Plain"'])
def test_a_released_rig_has_no_new_ability(tmp_path, text):
    with opened(tmp_path, text) as rig:
        assert not can_switch(rig.display) and not shows_full_fields_only(rig.display)
        assert rig.side_light is None and rig.camera_distance_mm is None


def test_own_classes_pass_on_their_abilities(tmp_path):
    text = f"""camera_distance_mm = 450
    display = "own:Generator"
    side_light = {{ device = "own:Lamp", options = {{ log = '{tmp_path / "closed"}' }} }}"""
    with opened(tmp_path, text) as rig:
        assert shows_full_fields_only(rig.display) and rig.camera_distance_mm == 450
        with pytest.raises(DeviceError, match="in switch: OSError: no relay for False"):
            rig.display.switch(False)
    assert (tmp_path / "closed").exists()


def test_commands_work_the_switches(tmp_path):
    (tmp_path / "relay.py").write_text("import sys; print(*sys.argv[1:], file=open('log', 'a'))")
    relay = f'"{sys.executable}" -S relay.py'
    text = f"""[display]
    device = "command:unused"
    width_px = 8
    height_px = 8
    pitch_mm = 1
    settle_s = 0
    full_fields_only = true
    switch_command = '{relay} panel={{state}}'
    [side_light]
    device = 'command:{relay} lamp'
    settle_s = 0"""
    with opened(tmp_path, text) as rig:
        rig.display.switch(False)
        rig.side_light.switch(True)
        assert shows_full_fields_only(rig.display)
    assert (tmp_path / "log").read_text().splitlines() == ["panel=off", "lamp on"]


def test_bad_settings_are_named(tmp_path):
    with pytest.raises(InputError, match="has no switch"):
        opened(tmp_path, 'side_light = "own:Plain"')
    with pytest.raises(InputError, match="camera_distance_mm"):
        Rig(None, None, camera_distance_mm=0)
