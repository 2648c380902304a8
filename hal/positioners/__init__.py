"""Turntable and mast drivers, one file for each dialect."""
