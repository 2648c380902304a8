"""How the EUT was set up: what the standards want on record, and only the operator knows."""

from pydantic import Field

from controller.schema import Length, Table, Text


class SetupRecord(Table):
    """Every key is optional, and none bears on a verdict or a scope."""

    arrangement: Text = ""
    # Why these ports, loads, modules and units, and how the worst arrangement was found.
    arrangement_reason: Text = ""
    auxiliary_equipment: Text = ""
    ports: Text = ""
    cables: Text = ""
    excess_cable: Text = ""
    grounding: Text = ""
    # What the EUT needs in order to comply, such as a shielded cable.
    special_conditions: Text = ""
    operation: Text = ""
    supply: Text = ""
    support: Text = ""
    eut_height_m: Length | None = Field(None, alias="eut_height")
    # The fixture below 30 MHz (KS X 3141 7.1.3). The loop's height is its lower edge's.
    power_line_length_m: Length | None = Field(None, alias="power_line_length")
    power_line_height_m: Length | None = Field(None, alias="power_line_height")
    loop_height_m: Length | None = Field(None, alias="loop_height")
    absorbers: Text = ""
    antenna_position: Text = ""
    # For substitution: the units measured apart, and the leads removed or fitted with ferrites.
    units_and_leads: Text = ""
    recorded_by: Text = ""
