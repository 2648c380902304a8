"""Drivers for RF path selectors and the EUT's power."""
