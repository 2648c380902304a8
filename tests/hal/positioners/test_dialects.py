import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.devices import DeviceError, NoAnswer
from hal.positioners.axis import choose_preset
from tests.hal.links.wires import TABLE
from tests.hal.positioners.rig import Rig, on


def wire_text(rig):
    return b"".join(data for _, data in rig.sent)


@given(st.lists(st.floats(0.1, 12), min_size=1, max_size=8), st.floats(0.01, 12))
def test_a_preset_is_too_fast_only_if_all_are(presets, asked):
    chosen = presets[choose_preset(presets, TABLE, asked) - 1]
    assert chosen <= asked * 1.000001 or chosen == min(presets)
    assert not any(chosen < speed <= asked for speed in presets)


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("ets-2090", {}, b"S3\r\nS?\r\nTG 90.0\r\nSK\r\n"),
        ("ets-2090", {"presets": [12, 3], "terminator": "lf"}, b"S2\nS?\nTG 90.0\nSK\n"),
        ("maturo", {}, b"LD 1 DV\nLD 3 SP\nSP\nLD 90.0 DG NP\nNP\nGO\n"),
        ("maturo", {"terminator": "nul", "presets": []}, b"LD 1 DV\0LD 90.0 DG NP\0NP\0GO\0"),
        ("innco", {}, b"LD 1 DV\nLD 5.0 NSP\nNSP\nLD 90.0 DG NP\nGO\n"),
        ("innco", {"slowest_per_s": 6}, b"LD 6.0 NSP\n"),
        ("grbl", {}, b"$J=G21 G90 G53 X-91.000 F300.000\n"),
    ],
)
def test_a_move_on_the_wire(name, settings, expected):
    @on(name, settings)
    async def _(rig):
        await rig.table.seek(90, 5)
        assert expected in wire_text(rig)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("maturo", {"acknowledges": True, "position_query": "RP", "pause_s": 0.1}),
        ("innco", {"stop_command": "ST", "presets": []}),
    ],
)
def test_the_disputed_variants_move_and_stop(name, settings):
    @on(name, settings, settings)
    async def _(rig):
        await rig.arrive(20, 2)
        await asyncio.gather(rig.table.stop(), rig.mast.stop())
        assert (await rig.mast.state()).position == 2


def test_a_co2000_is_not_expected_to_answer_commands():
    @on("innco", {"model": "CO2000"}, start=False)
    async def _(rig):
        emulator = rig.emulators[0]
        respond = emulator.respond

        async def older(line):
            reply = (await respond(line)).replace(b"CO3000", b"CO2000")
            return b"" if line.startswith(("LD", "GO", "ES", "ST")) else reply

        emulator.respond = older
        await rig.table.connect()
        await rig.table.seek(60, 12)
        await asyncio.sleep(10)
        await rig.table.stop()
        assert (await rig.table.state()).position == 60


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        ("inncoCO3000/123/1.02", ("CO3000", "123", "1.02")),
        ("innco GmbH,CO3000,123,1.02.62", ("CO3000", "123", "1.02.62")),
        ("CO2000", ("CO2000", "", "")),
        ("INN-CO CO2000/123/1.5", ("CO2000", "123", "1.5")),
    ],
)
def test_an_innco_is_known_by_its_model(answer, expected):
    @on("innco", {"model": expected[0]}, start=False)
    async def _(rig):
        emulator = rig.emulators[0]
        respond = emulator.respond

        async def renamed(line):
            reply = await respond(line)
            if line == "*IDN?":
                return f"{answer}\n".encode()
            return b"" if "CO2000" in answer and line.startswith("LD") else reply

        emulator.respond = renamed
        identity = await rig.table.connect()
        assert (identity.model, identity.serial, identity.firmware) == expected


@pytest.mark.parametrize("name", ["maturo", "innco", "ets-emcenter", "ets-2090"])
def test_a_power_cut_bars_one_start(name):
    @on(name, start=False)
    async def _(rig):
        rig.reboot()
        with pytest.raises(DeviceError, match=r"E - P|settings lost"):
            await rig.table.connect()
        with pytest.raises(DeviceError, match="in doubt"):
            await rig.table.reference()
        await rig.table.connect()
        assert (await rig.table.state()).position == 0


@pytest.mark.parametrize("name", ["maturo", "innco"])
def test_swapped_or_equal_addresses_are_refused(name):
    with pytest.raises(ValueError, match="same axis"):
        Rig(name, {"address": 0})
    with pytest.raises(DeviceError, match=r"no turntable at|E - S|no reply"):
        Rig(name, {"address": 0}, {"address": 1}).run(None)


def test_a_2090_in_continuous_mode_is_refused():
    rig = Rig("ets-2090")
    rig.spoil = lambda data: [data.replace(b"NONCONT", b"CONT")]
    with pytest.raises(DeviceError, match="continuous"):
        rig.run(None)


def test_a_2090_that_restarts_with_no_error_bit_is_noticed():
    @on("ets-2090")
    async def _(rig):
        rig.reboot()
        rig.emulators[0].drive.error_bits = 0
        with pytest.raises(DeviceError, match="restarted"):
            await rig.table.state()


def test_innco_reports_the_swing():
    @on("innco")
    async def _(rig):
        await rig.mast.polarize("vertical")
        assert await rig.mast.polarization() is None


def test_the_operator_is_asked_once_for_each_change():
    @on("manual")
    async def _(rig):
        await rig.table.reference()
        await rig.table.seek(45, 1)
        await rig.table.seek(45, 1)
        assert [p.facts for p in rig.operator.prompts] == [
            {"axis": "turntable", "target": 0},
            {"axis": "mast", "polarization": "horizontal"},
            {"axis": "mast", "target": 1},
            {"axis": "turntable", "target": 45},
        ]
        assert (rig.table.least_step, rig.mast.least_step) == (15, 0.25)
        assert not rig.table.reports_in_motion


def test_an_unanswered_request_leaves_the_position_unknown():
    @on("manual")
    async def _(rig):
        async def nobody(prompt):
            raise NoAnswer(prompt.text)

        rig.operator.ask = nobody
        with pytest.raises(NoAnswer, match="45°"):
            await rig.table.seek(45, 1)
        with pytest.raises(DeviceError, match="nobody has confirmed"):
            await rig.table.state()


def test_a_new_connection_forgets_what_the_operator_confirmed():
    @on("manual")
    async def _(rig):
        await rig.mast.seek(2, 1)
        await rig.mast.connect()
        assert await rig.mast.polarization() is None
        with pytest.raises(DeviceError, match="nobody has confirmed"):
            await rig.mast.state()
