"""Any receiver on its emulator, behind a lossless port."""

from hal.drivers import RECEIVERS
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.fields import distant
from hal.sim.ports import Port
from hal.sim.site import SimulatedSite
from tests.hal.links.wires import build

LINE_HZ = 100e6


def carrier(level_dbuv=50.0, frequency_hz=LINE_HZ, **traits):
    # With the mast at 1 m, a distant source is 6.02 dB under its maximum.
    return Emitter(frequency_hz, distant(level_dbuv + 6.02, 0.0), **traits)


def emulated(name, *emitters):
    flat = [(9e3, 0.0), (1e9, 0.0)]
    port = Port(emitters or [carrier()], 9e3, 1e9, [(9e3, -10.0), (1e9, -10.0)], flat, flat)
    return EMULATORS[name](SimulatedSite({"in": port}, scatter_db=0.0, eut_on=True))


def drive(emulator, use, driver=None, **settings):
    async def main():
        receiver = build(
            driver or RECEIVERS[emulator.name], memory_link(emulator), "receiver", **settings
        )
        try:
            await receiver.connect()
            return await use(receiver)
        finally:
            await receiver.close()

    return run_virtual(main())


def bandwidth_hz(receiver):
    return min(receiver.abilities.bandwidths_hz, key=lambda hz: abs(hz - 120e3))


def peak(receiver, frequency_hz=LINE_HZ, dwell_s=0.01):
    return receiver.read(frequency_hz, bandwidth_hz(receiver), "peak", dwell_s)
