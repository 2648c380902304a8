"""Users' files, read into the values of `controller.cispr`."""
