"""Runs the working directory's main.py as a Pico would, then idles as its prompt would.

The arguments are descriptors: the test's orders, the reports to it, and the UART's two ways.
"""

# ruff: noqa: PTH123, SIM115
import sys

from world import world


class Time:
    sleep_ms = world.sleep_ms

    @staticmethod
    def ticks_ms():
        return world.facts["ticks_ms"]

    @staticmethod
    def sleep_us(_us):
        """Too short to count."""


class Micropython:
    @staticmethod
    def kbd_intr(character):
        world.facts["ctrl_c"] = character == 3


sys.modules["time"], sys.modules["micropython"] = Time, Micropython
sys.path.append("")
orders, reports, incoming, outgoing = map(int, sys.argv[1:])
world.orders, world.reports = open(orders), open(reports, "w")
world.uart = open(incoming, "rb"), open(outgoing, "wb")
__import__("main")
world.facts["at_prompt"] = True
while True:
    world.sleep_ms(10)
