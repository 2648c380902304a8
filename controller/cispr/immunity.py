"""The set-up that emission and immunity tests share: CISPR 16-2-3 7.2.9.3."""

import math

# The second uniform field plane lies this far before the table's centre.
PLANE_OFFSET_M = 0.75
# Sides that differ by no more, a fifth of the 3 m distance, need one plane only.
ONE_PLANE_M = 0.6


def forward_power_dbm(
    centre_dbm: float, front_dbm: float, centre_distance_m: float, face_distance_m: float
) -> float:
    """The power that gives the calibrated field on an EUT's face. Distances are to the antenna.

    It is straight in decibels against lg distance, between the powers calibrated at the table's
    centre and on the plane 0.75 m before it. A face outside the two planes is refused.
    """
    front_m = centre_distance_m - PLANE_OFFSET_M
    if not 0 < front_m <= face_distance_m <= centre_distance_m:
        raise ValueError(
            f"the face is {face_distance_m:g} m from the antenna, but the calibrated planes lie at "
            f"{front_m:g} m and {centre_distance_m:g} m"
        )
    share = math.log(face_distance_m / front_m) / math.log(centre_distance_m / front_m)
    return front_dbm + share * (centre_dbm - front_dbm)


def one_plane_is_enough(width_m: float, depth_m: float) -> bool:
    return abs(width_m - depth_m) <= ONE_PLANE_M + 1e-9
