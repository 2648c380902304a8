"""Who is likely to be on the air. Korea's allocations, from memory: a hint, never a verdict."""

_BANDS_MHZ: dict[str, list[tuple[float, float]]] = {
    "long-wave broadcast": [(0.1485, 0.2835)],  # from abroad; Korea has none
    "AM broadcast": [(0.5265, 1.6065)],
    "short-wave broadcast": [
        (2.3, 2.495),
        (3.2, 3.4),
        (3.9, 4.0),
        (4.75, 5.06),
        (5.9, 6.2),
        (7.2, 7.45),
        (9.4, 9.9),
        (11.6, 12.1),
        (13.57, 13.87),
        (15.1, 15.8),
        (17.48, 17.9),
        (18.9, 19.02),
        (21.45, 21.85),
        (25.67, 26.1),
    ],
    "FM broadcast": [(87.5, 108)],
    "aviation": [(108, 137)],
    "DMB broadcast": [(174, 216)],
    "TV broadcast": [(470, 710), (753, 771)],
    "public-safety LTE": [(718, 728), (773, 783)],
    "mobile phone": [
        (819, 849),
        (864, 894),
        (904, 915),
        (949, 960),
        (1710, 1785),
        (1805, 1880),
        (1920, 1980),
        (2110, 2170),
        (2500, 2550),
        (2620, 2670),
        (3420, 3700),
    ],
    "Wi-Fi": [(2400, 2483.5), (5150, 5350), (5470, 5850)],
}


def band_name(frequency_hz: float) -> str | None:
    for name, ranges_mhz in _BANDS_MHZ.items():
        if any(low <= frequency_hz / 1e6 <= high for low, high in ranges_mhz):
            return name
    return None
