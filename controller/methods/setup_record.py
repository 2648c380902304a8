"""How the EUT was set up: what the standards want on record, and only the operator knows."""

from controller.schema import Table, Text


class SetupRecord(Table):
    cables: Text = ""
    ports: Text = ""
    arrangement: Text = ""
