"""emcsite: runs an EMC test site and judges what it measures."""

from controller.cispr.immunity import forward_power_dbm, one_plane_is_enough

__all__ = ["forward_power_dbm", "one_plane_is_enough"]
