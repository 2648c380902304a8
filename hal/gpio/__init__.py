"""Relays and contacts on the Raspberry Pi's own pins."""
