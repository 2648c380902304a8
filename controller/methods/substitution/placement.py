"""Moving and turning the sending antenna for the highest reading: 7.5.4.2.2 c and f, 7.5.4.3.2."""

from dataclasses import asdict, dataclass, replace

from controller.cispr.units import LIGHT_M_S
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.stages import carrier
from controller.methods.stages.carrier import Heard, Tone
from hal.devices import Prompt

# A place must gain more than the readings' scatter, as each gain lowers the result.
LEAST_GAIN_DB = 0.5
TURNS_DEG = (-30.0, -15.0, 15.0, 30.0)
FARTHEST_M, LOWEST_M, HIGHEST_M = 3.0, 1.0, 4.0
# Coming nearer by this share of the distance gains less than `LEAST_GAIN_DB` by itself.
NEARER_SHARE = 0.05

_WORDS = {
    "x_m": ("toward the receiving antenna", "away from the receiving antenna"),
    "y_m": ("to the left", "to the right"),
    "z_m": ("up", "down"),
    "tilt_deg": ("clockwise in polarisation", "anticlockwise in polarisation"),
    "aim_deg": ("turned to the left", "turned to the right"),
}


@dataclass(frozen=True)
class Offset:
    """The sending antenna's move from its first place, as seen toward the receiving antenna."""

    x_m: float = 0.0
    y_m: float = 0.0
    z_m: float = 0.0
    tilt_deg: float = 0.0
    aim_deg: float = 0.0

    def moves(self) -> list[tuple[str, str]]:
        """Each amount, with its direction."""
        return [
            (
                f"{abs(by) * 1000:.0f} mm" if axis.endswith("_m") else f"{abs(by):g}°",
                _WORDS[axis][by < 0],
            )
            for axis, by in asdict(self).items()
            if by
        ]


async def ask_to_move(bench: Bench, offset: Offset) -> None:
    moves = ", ".join(" ".join(each) for each in offset.moves())
    text = f"Move the sending antenna to {moves}, counted from its first place."
    text = text if moves else "Put the sending antenna back in its first place."
    await bench.operator.ask(Prompt("shift-sender", text, facts=asdict(offset)))


def trial_moves(
    lowest_hz: float, distance_m: float, sender_m: float, radius_m: float, flat_face: bool
) -> dict[str, list[float]]:
    """What to try with a dipole, by field of `Offset`.

    It stays within the EUT's own size, since from elsewhere it would take another path than the
    emission did. Before a flat face, it stays square to the receiving antenna.
    """
    reach_m = min(radius_m, FARTHEST_M)
    shares = (-1.0, -0.5, 0.5, 1.0)
    along_m = min(LIGHT_M_S / lowest_hz / 4, NEARER_SHARE * distance_m)
    heights_m = {min(max(sender_m + each * reach_m, LOWEST_M), HIGHEST_M) for each in shares}
    return {
        "z_m": [round(each - sender_m, 3) for each in sorted(heights_m - {sender_m})],
        "y_m": [] if flat_face else [round(each * reach_m, 3) for each in shares],
        "x_m": [round(each * along_m, 3) for each in shares],
        "tilt_deg": list(TURNS_DEG),
    }


HORN_MOVES = {"aim_deg": list(TURNS_DEG), "tilt_deg": list(TURNS_DEG)}


async def find_best(
    bench: Bench,
    levels_dbm: dict[Tone, float],
    first: dict[Tone, Heard],
    moves: dict[str, list[float]],
) -> dict[Offset, list[Tone]]:
    """The tones that are best sent from each place. One kind of move is tried after another."""
    best = {tone: (Offset(), heard.level_dbuv) for tone, heard in first.items()}

    def by_place() -> dict[Offset, list[Tone]]:
        places: dict[Offset, list[Tone]] = {}
        for tone, (offset, _) in best.items():
            places.setdefault(offset, []).append(tone)
        return places

    for axis, amounts in moves.items():
        for start, tones in by_place().items():
            tried: dict[Tone, list[tuple[Offset, float]]] = {tone: [] for tone in tones}
            for offset in (replace(start, **{axis: amount}) for amount in amounts):
                await ask_to_move(bench, offset)
                for tone in tones:
                    await bench.motion.go(Pose(height_m=first[tone].height_m))
                    heard = await carrier.hear(bench, tone, levels_dbm[tone])
                    tried[tone].append((offset, heard.level_dbuv))
            for tone in tones:
                top = max(tried[tone], key=lambda pair: pair[1], default=best[tone])
                if top[1] > best[tone][1] + LEAST_GAIN_DB:
                    best[tone] = top
    return by_place()
