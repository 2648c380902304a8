"""The real rpi-lgpio, over a fake lgpio."""

import importlib.metadata
import os
import sys
from pathlib import Path

import pytest

from hal.devices import DeviceError
from hal.sim.clock import run_virtual
from tests.hal.gpio.header import contact, relays


class LgpioError(Exception):
    pass


class Chip:
    """Stands in for the module. Like a Pi's kernel, it keeps a level that was left driven."""

    SET_PULL_UP, SET_PULL_DOWN, SET_PULL_NONE = 0x20, 0x40, 0x80
    error = LgpioError

    def __init__(self):
        self.modes, self.driven, self.outside = {}, {}, {}
        self.writes, self.busy = [], set()
        self.allowed = True

    def gpiochip_open(self, number):
        if not self.allowed:
            raise LgpioError("can not open gpiochip")
        return 1

    def gpio_get_mode(self, chip, pin):
        return self.modes.get(pin, 0)

    def _claim(self, pin, mode):
        if pin in self.busy:
            raise LgpioError("GPIO busy")
        self.modes[pin] = mode

    def gpio_claim_output(self, chip, pin, level, flags):
        self._claim(pin, 0x200)
        return self.gpio_write(chip, pin, level)

    def gpio_claim_input(self, chip, pin, flags):
        self._claim(pin, 0x100 | flags)
        self.driven.pop(pin, None)
        return 0

    def gpio_free(self, chip, pin):
        if self.modes.pop(pin, None) is None:
            raise LgpioError("GPIO not allocated")
        return 0

    def gpio_write(self, chip, pin, level):
        if self.driven.get(pin) != level:
            self.writes.append((pin, int(level)))
        self.driven[pin] = int(level)
        return 0

    def gpio_read(self, chip, pin):
        pulled = int(bool(self.modes.get(pin, 0) & self.SET_PULL_UP))
        return self.driven.get(pin, self.outside.get(pin, pulled))


# What the real one does as it is imported, before it hands over to the chip.
LGPIO = """
import os, sys
os.chdir(os.environ.get("LG_WD", "."))
os.mkfifo(".lgd-nfy0")
sys.modules["fake_chip"].folder = os.getcwd()
sys.modules["lgpio"] = sys.modules["fake_chip"]
"""


@pytest.fixture
def chip(tmp_path, monkeypatch):
    try:
        importlib.metadata.version("rpi-lgpio")
    except importlib.metadata.PackageNotFoundError:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("rpi-lgpio is not installed")
    (tmp_path / "lgpio.py").write_text(LGPIO)
    (tmp_path / "cwd").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path / "cwd")
    monkeypatch.setitem(sys.modules, "fake_chip", Chip())
    monkeypatch.setenv("RPI_LGPIO_REVISION", "d04170")
    monkeypatch.delenv("LG_WD", raising=False)
    yield sys.modules["fake_chip"]
    for name in ("lgpio", "RPi", "RPi.GPIO"):
        sys.modules.pop(name, None)


async def touch(device):
    try:
        return await device.connect()
    finally:
        await device.close()


@pytest.mark.parametrize(("active", "on"), [("high", 1), ("low", 0)])
def test_a_relay_switches_and_frees_only_its_own_pins(chip, active, on):
    shared = {}
    power, door = relays(shared, pin=17, active=active), contact(shared, pin=2)
    assert "RPi.GPIO" not in sys.modules
    chip.outside = {2: 0, 17: on}

    async def main():
        await door.connect()
        identity = await power.connect()
        await power.select("on")
        await power.close()
        assert await door.closed()
        return identity

    identity = run_virtual(main())
    assert (identity.model, identity.simulated) == ("GPIO (Pi 5 Model B)", False)
    assert chip.writes == [(17, 1 - on), (17, on), (17, 1 - on)]
    assert list(chip.modes) == [2]


@pytest.mark.parametrize(("closed", "level"), [("low", 0), ("high", 1)])
def test_a_broken_wire_reads_as_open(chip, closed, level):
    door = contact({}, pin=22, closed=closed)
    chip.outside[22] = level

    async def main():
        await door.connect()
        before = await door.closed()
        del chip.outside[22]
        return before, await door.closed()

    assert run_virtual(main()) == (True, False)


def test_what_a_crash_left_on_goes_off_even_beside_a_busy_pin(chip):
    chip.driven, chip.busy = {6: 1, 7: 1}, {5}
    with pytest.raises(DeviceError, match=r"switch, GPIO 5: GPIO busy\. Stop any other program"):
        run_virtual(touch(relays({}, states={"a": [5], "b": [6, 7]})))
    assert chip.writes == [(6, 0), (7, 0)]
    assert chip.modes == chip.driven == {}


@pytest.mark.parametrize("given", [False, True])
def test_the_working_folder_is_left_alone(chip, tmp_path, monkeypatch, given):
    if given:
        monkeypatch.setenv("LG_WD", str(tmp_path))
    run_virtual(touch(relays({}, pin=17)))
    assert Path.cwd() == tmp_path / "cwd"
    assert not list(Path.cwd().iterdir())
    assert ("LG_WD" in os.environ) == Path(chip.folder).exists() == given


def test_each_reason_for_having_no_pins_has_its_remedy(chip, tmp_path, monkeypatch):
    switch = relays({}, pin=17)
    monkeypatch.setenv("LG_WD", str(tmp_path / "absent"))
    with pytest.raises(DeviceError, match=r"absent.*must name a writable folder"):
        run_virtual(touch(switch))
    monkeypatch.delenv("LG_WD")
    chip.allowed = False
    with pytest.raises(DeviceError, match=r"can not open gpiochip.*the group gpio.*RPI_LGPIO_CHIP"):
        run_virtual(touch(switch))
    chip.allowed = True
    assert run_virtual(touch(switch)).maker == "Raspberry Pi"


def test_a_machine_without_lgpio(chip, monkeypatch):
    monkeypatch.setitem(sys.modules, "lgpio", None)
    with pytest.raises(DeviceError, match=r"door, GPIO 22: .*needs a Raspberry Pi with the pack"):
        run_virtual(touch(contact({}, pin=22)))


@pytest.mark.skipif(Path("/proc/device-tree/system/linux,revision").exists(), reason="this is a Pi")
def test_a_machine_that_is_not_a_pi(chip, monkeypatch):
    monkeypatch.delenv("RPI_LGPIO_REVISION")
    with pytest.raises(DeviceError, match="can only be run on a Raspberry Pi"):
        run_virtual(touch(relays({}, pin=17)))
