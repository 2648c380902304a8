"""Receiver and analyser drivers, one file for each dialect."""
