"""Radiated power by substitution."""
