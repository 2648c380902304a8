"""The fast radiated search: read all suspects on every move, and move where a maximum may hide."""
