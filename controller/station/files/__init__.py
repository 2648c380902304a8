"""Site and plan files."""
