"""Sensors of temperature and humidity."""
