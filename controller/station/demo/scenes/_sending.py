"""What the demos that radiate share: a generator, its antenna, and somebody to carry it."""

from dataclasses import replace

from controller.station.demo.scenes import Scene
from controller.station.demo.site import Rig, SimulatedOperator
from hal.devices import Prompt
from hal.sim.ports import Table
from hal.sim.sending import SendingSite


class Carrying(SimulatedOperator):
    def __init__(self, world: SendingSite) -> None:
        super().__init__(world)
        self._site = world

    async def ask(self, prompt: Prompt) -> str:
        if self._site.handle(prompt.topic, prompt.facts or {}):
            return prompt.choices[0]
        return await super().ask(prompt)


def sending_scene(world: SendingSite, rig: Rig) -> Scene:
    def points(table: Table) -> dict[str, object]:
        return {"points": [[f"{frequency_hz} Hz", db] for frequency_hz, db in table]}

    port = world.ports["bilog"]
    sender = {
        "name": "sender",
        "start": f"{port.start_hz} Hz",
        "stop": f"{port.stop_hz} Hz",
        "factor": points(world.sender_factor_table),
        "losses": [points(world.sender_loss_table)],
    }
    rig = replace(rig, generator=rig.generator or "rs-smb")
    return Scene(world, rig, {"sending_antennas": [sender]}, Carrying(world))
