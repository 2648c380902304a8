"""Telling people what the station has done, and why it has stopped."""
