"""Cuts a stream of bytes into lines, in bounded memory."""

from firmware.framing import MAX_LINE_BYTES

# Else a MOVE that lost only its LF would be carried out whenever the next LF came.
_LINE_MS = 500


class Lines:
    def __init__(self) -> None:
        self._begun = b""
        self._age_ms = 0

    def tick(self, elapsed_ms: int) -> None:
        if self._begun:
            self._age_ms += elapsed_ms
            if self._age_ms > _LINE_MS:
                self._begun = b""

    def feed(self, data: bytes) -> list[bytes]:
        lines = (self._begun + data).split(b"\n")
        if len(lines) > 1 or not self._begun:
            self._age_ms = 0
        # What is kept of an overlong line is still too long, with or without a CR.
        self._begun = lines.pop()[: MAX_LINE_BYTES + 1]
        return [line for line in lines if 0 < len(line) <= MAX_LINE_BYTES]
