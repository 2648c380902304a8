"""As much of the rp2 port's `machine` as the firmware uses."""

import select

from world import world


class Pin:
    IN, OUT, PULL_UP = "in", "out", "up"

    def __init__(self, number, mode=None, pull=None, *, value=None):
        self.number = number
        if mode == Pin.OUT:
            world.outputs[number] = bool(value)
        if pull == Pin.PULL_UP:
            world.pulled_up.add(number)

    def value(self, level=None):
        if level is None:
            return int(world.level(self.number))
        assert self.number in world.outputs
        world.outputs[self.number] = bool(level)
        return None


class WDT:
    def __init__(self, *, timeout):
        world.facts["watchdog_ms"] = timeout
        self.feed()

    def feed(self):
        world.facts["fed_ms"] = world.facts["now_ms"]


class Timer:
    def __init__(self, *, period, callback):
        self._period_ms, self._callback, self._waited_ms = period, callback, 0
        world.timers.append(self)

    def run(self, ms):
        self._waited_ms += ms
        if self._waited_ms >= self._period_ms:
            self._waited_ms = 0
            self._callback(self)


class UART:
    def __init__(self, number, *, baudrate, tx, rx, rxbuf, txbuf, timeout):
        world.facts["uart"] = [number, baudrate, tx.number, rx.number]
        self._incoming, self._outgoing = world.uart
        self._poller = select.poll()
        self._poller.register(self._incoming, select.POLLIN)
        self._buffer, self._room = b"", rxbuf

    def any(self):
        while len(self._buffer) < self._room and self._poller.poll(0):
            self._buffer += self._incoming.read(1)
        return len(self._buffer)

    def read(self, size):
        data, self._buffer = self._buffer[:size], self._buffer[size:]
        return data or None

    def write(self, data):
        self._outgoing.write(data)


def reset():
    open("was-reset", "w").close()  # noqa: PTH123
