"""The standards as pure arithmetic: numpy only, no I/O."""
