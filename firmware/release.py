"""How the installer asks a running firmware, over USB, to give way to MicroPython's prompt."""

from firmware.framing import build

REQUEST = build(1, "INSTALL")
GRANTED = build(1, "OK released")
REFUSED = build(1, "ERR moving")
