"""A Prologix GPIB adapter in controller mode, with other emulators on its bus."""

import asyncio
import contextlib
import re
from collections.abc import Callable, Mapping

from hal.sim.emulators.serving import Emulator

_COMMAND = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.S)
_ESCAPED = re.compile(r"\x1b(.)|\+", re.S)
_ENDINGS = (b"\r\n", b"\r", b"\n", b"")
# Each setting's range, and its value as another program may have left it.
_SETTINGS = {
    "mode": (0, 1, 0),
    "addr": (0, 30, 5),
    "auto": (0, 1, 1),
    "eos": (0, 3, 0),
    "eoi": (0, 1, 0),
    "eot_enable": (0, 1, 1),
    "read_tmo_ms": (1, 3000, 500),
    "savecfg": (0, 1, 1),
}
_PACKET_BYTES = 1460
_BYTES_PER_S = 500_000


class _Device:
    """It obeys messages in turn, and keeps a reply until it is read or written to again."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._work: set[asyncio.Task[None]] = set()
        self.output = b""
        self.ready = asyncio.Event()

    def listen(self, message: bytes) -> None:
        task = asyncio.create_task(self._obey(message))
        self._work.add(task)
        task.add_done_callback(self._work.discard)

    def clear(self) -> None:
        for task in self._work:
            task.cancel()
        self.take()

    def take(self) -> bytes:
        output, self.output = self.output, b""
        self.ready.clear()
        return output

    async def _obey(self, message: bytes) -> None:
        async with self._emulator.busy:
            self.take()
            lines, rest = self._emulator.split(message)
            for line in filter(None, [*lines, rest]):
                self.output += await self._emulator.serve(line)
            if self.output:
                self.ready.set()


class PrologixEmulator(Emulator):
    name = "prologix"

    def __init__(self, devices: Mapping[int, Emulator]) -> None:
        super().__init__(next(iter(devices.values())).site)
        self._devices = {address: _Device(emulator) for address, emulator in devices.items()}
        self._send: Callable[[bytes], None]
        self.reboot()

    def reboot(self) -> None:
        self._values = {name: left for name, (_, _, left) in _SETTINGS.items()}

    def connected(self, send: Callable[[bytes], None]) -> None:
        self._send = send

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        commands, at = [], 0
        while found := _COMMAND.match(buffer, at):
            commands.append(found[1])
            at = found.end()
        return list(filter(None, commands)), buffer[at:]

    async def respond(self, line: str) -> bytes:
        values = self._values
        device = self._devices.get(values["addr"]) if values["mode"] else None
        if not line.startswith("++"):
            if device:
                # A plus sign that is not escaped is dropped.
                message = _ESCAPED.sub(lambda found: found[1] or "", line).encode("latin-1")
                device.listen(message + _ENDINGS[values["eos"]])
            if values["auto"]:
                await self._read(device)
            return b""
        match line[2:].split():
            case ["ver"]:
                return f"Prologix GPIB-ETHERNET Controller version {self.mark}\r\n".encode()
            case ["read", "eoi"]:
                await self._read(device)
            case ["clr"]:
                if device:
                    device.clear()
            case [name, value] if name in _SETTINGS and re.fullmatch(r"[0-9]{1,4}", value):
                if _SETTINGS[name][0] <= int(value) <= _SETTINGS[name][1]:
                    values[name] = int(value)
            case _:
                return b"Unrecognized command\r\n"
        return b""

    async def _read(self, device: _Device | None) -> None:
        """Replies go out unescaped, and in packets."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._values["read_tmo_ms"] / 1000):
                await (device.ready if device else asyncio.Event()).wait()
        if device and device.ready.is_set():
            reply = device.take() + b"\0" * self._values["eot_enable"]
            for at in range(0, len(reply), _PACKET_BYTES):
                packet = reply[at : at + _PACKET_BYTES]
                await asyncio.sleep(len(packet) / _BYTES_PER_S)
                self._send(packet)
