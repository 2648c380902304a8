import asyncio
import errno
import threading
from pathlib import Path

import pytest

from hal.devices import Air, DeviceError, LinkError, NoAnswer
from hal.drivers import CLIMATE_SENSORS
from hal.sensors import linux
from hal.sim.clock import run_virtual
from tests.hal.links.wires import build

FOLDERS = {"hwmon": "class/hwmon/hwmon", "iio": "bus/iio/devices/iio:device"}


@pytest.fixture
def plug(tmp_path, monkeypatch):
    monkeypatch.setattr(linux, "SYSFS", tmp_path)

    def plug(driver, number=0, **files):
        folder = tmp_path / f"{FOLDERS[driver]}{number}"
        folder.mkdir(parents=True)
        for name, value in ({"name": "probe"} | files).items():
            (folder / name).write_text(f"{value}\n")
        return folder

    return plug


def air(driver, **settings):
    sensor = build(CLIMATE_SENSORS[driver], None, "climate", **settings)

    async def main():
        await sensor.connect()
        return await sensor.air()

    return run_virtual(main())


def test_hwmon_by_name_or_path(plug):
    plug("hwmon", 0, name="cpu_thermal", temp1_input=55000)
    folder = plug("hwmon", 1, temp1_input=23500, humidity1_input=45250, temp2_input=-5000)
    assert air("hwmon", device="probe") == Air(23.5, 45.25)
    assert air("hwmon", device=str(folder), humidity=False) == Air(23.5, None)
    assert air("hwmon", device="probe", channel=2) == Air(-5, None)


def test_iio_raw_values_and_the_sites_corrections(plug):
    raw = {"in_temp_raw": 7000, "in_temp_offset": -1000, "in_temp_scale": 4.0}
    plug("iio", name="probe@4", in_humidityrelative_input="41.500000000", **raw)
    settings = {"temperature_offset_c": -0.5, "humidity_scale": 1000}
    assert air("iio", device="probe", **settings) == Air(23.5, pytest.approx(41.5))


def test_iio_channels_may_share_a_scale(plug):
    plug("iio", in_temp1_raw=400, in_temp_scale=62.5)
    assert air("iio", device="probe", channel=1) == Air(25, None)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"temp1_input": 85000}, "85 °C is not from -40 to 60 °C"),
        ({"temp1_input": "nan"}, "nan °C is not"),
        ({"temp1_input": ""}, "gave no temperature in 4 tries"),
        ({"temp1_input": 20000, "temp1_fault": 1}, "reports a fault"),
        ({"temp1_raw": 20000}, "has no scale"),
        ({"humidity1_input": 0}, "0 % is not from 1 to 100 %"),
        ({"humidity1_input": 99000}, "101 % is not"),
        ({"fan1_input": 900}, "has no temp1_input or humidity1_input"),
        ({"name": "other"}, r"no hwmon device is named 'probe' \(found: other\)"),
    ],
)
def test_a_doubtful_value_is_never_returned(plug, files, message):
    plug("hwmon", **files)
    with pytest.raises(DeviceError, match=message):
        air("hwmon", device="probe", humidity_offset_percent=2)


def test_two_of_one_name_are_not_guessed_between(plug):
    for number in (0, 1):
        plug("hwmon", number, temp1_input=20000)
    with pytest.raises(DeviceError, match="2 devices are named 'probe'"):
        air("hwmon", device="probe")


def test_eio_is_retried_off_the_loop_and_a_moved_sensor_is_found(plug, monkeypatch):
    folder = plug("iio", in_temp_input=21000)
    sensor = build(CLIMATE_SENSORS["iio"], None, device="probe")
    real_open, failures, threads = Path.open, [], set()

    def flaky(path, *args, **kwargs):
        if path.name == "in_temp_input":
            threads.add(threading.current_thread())
            if failures:
                raise OSError(failures.pop(), "Input/output error")
        return real_open(path, *args, **kwargs)

    monkeypatch.setattr(Path, "open", flaky)

    async def main():
        await sensor.connect()
        failures.append(errno.EIO)
        assert await sensor.air() == Air(21, None)
        assert asyncio.get_running_loop().time() >= 2
        failures.extend([errno.EIO] * 4)
        with pytest.raises(LinkError, match="Input/output error"):
            await sensor.air()
        folder.rename(folder.with_name("iio:device7"))
        assert await sensor.air() == Air(21, None)

    run_virtual(main())
    assert threading.current_thread() not in threads


class Typist:
    def __init__(self, *answers):
        self.answers, self.prompts = list(answers), []

    async def ask(self, prompt):
        self.prompts.append(prompt)
        return self.answers.pop(0)


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        (("23.5", "45"), Air(23.5, 45)),
        (("23,5 °C", "45 %"), Air(23.5, 45)),
        ((" −3℃\n", "45,5%RH"), Air(-3, 45.5)),
    ],
)
def test_a_person_may_write_units_and_commas(answers, expected):
    typist = Typist(*answers)
    assert air("manual", operator=typist) == expected
    assert [(each.topic, each.choices, each.facts) for each in typist.prompts] == [
        ("climate", (), {"quantity": "temperature_c"}),
        ("climate", (), {"quantity": "humidity_percent"}),
    ]


@pytest.mark.parametrize("rubbish", ["", "warm", "nan", "50 °F", "45 %", "235", "2 3", "1" * 999])
def test_rubbish_is_asked_again(rubbish):
    typist = Typist(rubbish, "20")
    assert air("manual", operator=typist, humidity=False) == Air(20, None)
    assert typist.prompts[1].text.startswith("That was not a number from -40 to 60 °C.")


def test_it_does_not_ask_for_ever():
    with pytest.raises(NoAnswer, match="none of 5 answers"):
        air("manual", operator=Typist(*["done"] * 5))
