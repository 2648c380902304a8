"""The Pico's main loop."""

import sys
from time import sleep_ms  # type: ignore[attr-defined]

from micropython import kbd_intr  # type: ignore[import-not-found, attr-defined, unused-ignore]

from firmware import release
from firmware.board import PicoBoard, Uart, Usb
from firmware.config import Config, load
from firmware.logic import Logic

_PASS_MS = 2


class _Installer:
    """Watches what comes over USB for the installer's request."""

    def __init__(self) -> None:
        self._tail = b""

    def asks(self, data: bytes) -> bool:
        if not data:
            return False
        seen = self._tail + data
        self._tail = seen[1 - len(release.REQUEST) :]
        return release.REQUEST in seen


def run() -> None:
    """Return only to let the installer in. A bad pico.json raises before any pin is driven."""
    with open("pico.json") as file:  # noqa: PTH123
        config = load(file.read())
    # Else a byte damaged into 0x03 would be Ctrl-C. The prompt turns that on again by itself.
    kbd_intr(-1)
    board, usb, installer = PicoBoard(config), Usb(), _Installer()
    try:
        try:
            _serve(board, config, usb, installer)
        finally:
            board.make_safe()
    except Exception as error:
        sys.print_exception(error)  # type: ignore[attr-defined]
        # The watchdog will now reset the board. Until then a mended firmware can still get in.
        while not installer.asks(usb.read()):
            sleep_ms(_PASS_MS)
    board.keep_watchdog_fed()
    usb.write(release.GRANTED)


def _serve(board: PicoBoard, config: Config, usb: Usb, installer: _Installer) -> None:
    logic = Logic(board, config)
    link = Uart(config.uart) if config.uart else usb
    while True:
        logic.tick()
        data = usb.read()
        if installer.asks(data):
            if not logic.busy:
                return
            usb.write(release.REFUSED)
        replies = logic.feed(data if link is usb else link.read())
        if replies:
            link.write(replies)
        sleep_ms(_PASS_MS)
