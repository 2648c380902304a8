"""Measuring where the EUT is installed: CISPR 16-2-3 7.5, KS X 3141 9.1.7 and 9.2.7."""
