"""What the drivers of SCPI and SCPI-like instruments share."""
