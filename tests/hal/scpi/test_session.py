import asyncio

import pytest

from hal.devices import LinkError
from hal.scpi.session import Session
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.scenarios import open_site
from tests.hal.links.wires import overheard

PLAIN = {"INP:ATT": 30, "FREQ:CENT": 50e6}
SINGLE_SHOT = {"INIT1:CONT": False} | PLAIN


def converse(talk):
    async def main():
        emulator = EMULATORS["rs-esr"](open_site([]))
        session = Session("receiver", memory_link(emulator))
        await session.open()
        await talk(session, emulator)
        await session.close()

    run_virtual(main())


@pytest.mark.parametrize("settings", [PLAIN, SINGLE_SHOT])
@pytest.mark.parametrize("change", [{}, {"FREQ:CENT": 60e6}])
def test_a_silent_reboot_is_noticed_with_no_further_exchange(settings, change):
    async def talk(session, emulator):
        await session.configure(settings)
        heard = overheard(emulator)
        assert (await session.run(settings, ["INP:ATT?"])).fields == [b"30"]
        assert len(heard) == 1
        emulator.reboot()
        with pytest.raises(LinkError, match="lost its settings"):
            # With no trace, the instrument also queues an error.
            await session.run(settings | change, ["TRAC? TRACE1", "INP:ATT?"])
        assert (await session.run(settings | change, ["INP:ATT?"])).fields == [b"30"]

    converse(talk)


@pytest.mark.parametrize("set_up", [False, True])
def test_a_reboot_while_measuring_is_noticed(set_up):
    async def talk(session, emulator):
        if set_up:
            await session.configure(SINGLE_SHOT)
        asyncio.get_running_loop().call_later(0.05, emulator.reboot)
        with pytest.raises(LinkError, match="lost its settings"):
            await session.run(SINGLE_SHOT, ["INIT1;*WAI;:TRAC? SINGLE"], 0.1)

    converse(talk)
