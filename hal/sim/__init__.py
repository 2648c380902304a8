"""A simulated test site: its physics, its clocks, and emulators of its instruments."""
