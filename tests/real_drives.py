"""Turntables and masts that behave as real ones do, with the site file that a user would write."""

from controller.station.demo.site import Rig
from hal.sim.axis import Quirks

TAKES_PRESETS = ("ets-2090", "maturo", "innco")


def real_drives(world, chance, rig=None):
    """Gives the table and the mast a random mix of quirks, and returns the `site=` changes."""
    replies = {
        "stale_s": chance.uniform(0.1, 0.5) if chance.random() < 0.3 else 0.0,
        "refresh_s": chance.uniform(0.1, 0.5) if chance.random() < 0.3 else 0.0,
        "reply_s": chance.uniform(0.05, 0.3) if chance.random() < 0.3 else 0.0,
    }
    # In each axis's unit: the longest approach, coast and backlash.
    for axis, sizes in ((world.table, (8.0, 2.5, 1.5)), (world.mast, (0.1, 0.03, 0.015))):
        axis.quirks = Quirks(**_mechanics(chance, axis.top_speed, *sizes), **replies)
    return site_changes(world, rig, list_presets=chance.random() < 0.7)


def _mechanics(chance, top_speed, approach, coast, backlash):
    quirks = {}
    if chance.random() < 0.35:
        quirks["speeds"] = (top_speed, top_speed / chance.choice((2, 4, 4, 6)))
    elif chance.random() < 0.4:
        quirks["least_speed"] = top_speed * chance.uniform(0.1, 0.5)
    if chance.random() < 0.35:
        quirks["approach"] = approach * chance.uniform(0.25, 1)
        quirks["approach_speed"] = top_speed * chance.uniform(0.04, 0.25)
    if chance.random() < 0.35:
        quirks["late_start_s"] = chance.uniform(0.3, 2.0)
    if chance.random() < 0.4:
        quirks["coast"] = coast * chance.uniform(0.2, 1)
        quirks["coast_scales"] = chance.random() < 0.5
    if chance.random() < 0.35:
        quirks["backlash"] = backlash * chance.uniform(0.2, 1)
    return quirks


def site_changes(world, rig=None, list_presets=True):
    """The axes' tables. Of all quirks, a user knows only the speeds on the data sheet."""
    table, mast = world.table, world.mast
    tables = {
        "turntable": {"speed_deg_s": table.top_speed, "acceleration_deg_s2": table.acceleration},
        "mast": {
            "speed_m_s": mast.top_speed,
            "acceleration_m_s2": mast.acceleration,
            "polarization_time": f"{world.polarizer.swing_s + world.polarizer.sway_s} s",
            "polarize_while_moving": True,
        },
    }
    for name, axis in (("turntable", table), ("mast", mast)):
        driver, role = (rig or Rig()).axes[name]
        tables[name] |= {"driver": driver, "link": f"memory://{role}"}
        if axis.quirks.speeds and list_presets and driver in TAKES_PRESETS:
            tables[name]["settings"] = {"presets": list(axis.quirks.speeds)}
    return tables
