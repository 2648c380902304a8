"""MicroPython for a Raspberry Pi Pico that drives a turntable, a mast and relays."""
