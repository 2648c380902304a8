"""The errors that users are meant to see."""


class InputError(Exception):
    """Bad input. The text names the file, the line or key, the value and the remedy."""


class StationError(Exception):
    """The station, not the input, is at fault. The text says what happened and what to do."""
