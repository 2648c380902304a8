import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, serve_tcp
from hal.sim.scenarios import radiated_site

SITE = radiated_site("pass", 1)


def last_reply(name, *lines):
    async def main():
        emulator = EMULATORS[name](SITE)
        return [await emulator.respond(line) for line in lines][-1].decode().strip()

    return run_virtual(main())


@pytest.mark.parametrize(
    ("line", "reply"),
    [
        ("sense:frequency:center 1.5 GHz;:FREQ:CENT?", "1500000000"),
        ("FREQ:STAR 1MHZ;STOP 2MHZ;*WAI;STAR?;STOP?", "1000000;2000000"),
        ("BAND:TYPE CISPR;TYPE?", "PULS"),
        ("DET:REC QPEAK,POS;REC?", "POS,QPE"),
        ("DET:REC QPE;:FREQ:CENT 1MHZ;:BAND 120KHZ;:BAND?", "9000"),
        ("FREQU:CENT 1E6;:SYST:ERR?;ERR?", '-113,"Undefined header";0,"No error"'),
        ("FREQ:CENT 1E6;INP:ATT 20;:SYST:ERR?", '-113,"Undefined header"'),
        ("INP:ATT 80;:SYST:ERR?", '-222,"Data out of range"'),
        ("INP:ATT 0;:INP:ATT?", "10"),
        ("SCAN11:STEP 1;:SYST:ERR?", '-114,"Header suffix out of range"'),
        ("TRAC? TRACE1;:SYST:ERR?", '-230,"Data corrupt or stale"'),
    ],
)
def test_the_receiver_speaks_scpi(line, reply):
    assert last_reply("rs-esr", line) == reply


def test_a_scan_ends_on_its_last_whole_step():
    trace = last_reply(
        "rs-esr", "SCAN:STAR 150KHZ;STOP 30MHZ;STEP 4.5KHZ", "INIT2;*WAI;:TRAC? TRACE1"
    )
    assert len(trace.split(",")) == (29_998_500 - 150_000) / 4500 + 1


@pytest.mark.parametrize(
    ("line", "reply"),
    [
        ("1ACP?", "100.00 CM"),
        ("1BCP?", "0.00 DEGREES"),
        ("1AP?", "1"),
        ("1BPV", "ERROR 3"),
        ("1ASK x", "ERROR 5"),
        ("1ASK 401", "ERROR 6"),
        ("1BSK -1", "ERROR 7"),
        ("2ACP?", "ERROR 21"),
    ],
)
def test_the_emcenter_speaks_its_dialect(line, reply):
    assert last_reply("ets-emcenter", line) == reply


SCPI_IDENTITY = sorted(set(EMULATORS) - {"grbl", "pico", "tinysa", "maturo", "mini-circuits"})


@given(st.sampled_from(SCPI_IDENTITY), st.text("1AB:;?* #,.E-FRQSCN\ufffd", max_size=30))
def test_nonsense_breaks_no_emulator(name, line):
    assert "SIMULATED-x1" in last_reply(name, line, "*IDN?")


def test_a_client_that_vanishes_in_mid_measurement_holds_nobody_up():
    async def main():
        async with serve_tcp(EMULATORS["rs-esr"](SITE), 0) as port:
            for request in (b"SWE:TIME 100;:INIT\n", b"x" * 20_000, b""):
                _, writer = await asyncio.open_connection("127.0.0.1", port)
                writer.write(request)
                writer.close()
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writer.write(b"*IDN?\n")
            reply = await asyncio.wait_for(reader.readline(), 20)
            writer.close()
        assert asyncio.all_tasks() == {asyncio.current_task()}
        return reply

    assert asyncio.run(main()).startswith(b"Rohde&Schwarz,ESR-26,")
