"""Which suspects get a final measurement."""

from dataclasses import dataclass, field

from controller.cispr.final_reading import GUARD_DB
from controller.cispr.peaks import RECORD_COUNT, RECORD_DEPTH_DB
from controller.methods.stages.reduction import Suspect

# A prescan ranks only roughly, so a few more than six are taken for the record.
SPARE = 2
# The default window, where all that is known of a peak is its prescan.
WINDOW_DB = 10.0


@dataclass
class Selection:
    waiting: list[Suspect]
    window_db: float
    room: int
    # The search finds out by itself which steady peaks outside the window matter.
    ranked: bool = False
    # The most that maximising has added to a prescan level on this EUT.
    gain_db: float = 0.0
    taken: list[Suspect] = field(default_factory=list)

    @property
    def guard_db(self) -> float:
        """Table 4 promises 3 dB but can miss by over 10, so the guard grows with what is found."""
        return GUARD_DB if self.ranked else max(GUARD_DB, self.gain_db + 3)

    def take(self) -> list[Suspect]:
        """Those now due, worst first. Call it again after they are measured, until it is empty."""
        due = []
        for suspect in sorted(self.waiting, key=lambda suspect: suspect.margin_db):
            if len(self.taken) < self.room and self._due(suspect):
                self.waiting.remove(suspect)
                self.taken.append(suspect)
                due.append(suspect)
        return due

    def learn(self, suspect: Suspect, maximized_db: float) -> None:
        if not (suspect.intermittent or suspect.on_ambient):
            self.gain_db = max(self.gain_db, maximized_db - suspect.seen.level_db)

    def left_out(self) -> list[Suspect]:
        """Those that there was no room for, and that could be over the limit."""
        return [suspect for suspect in self.waiting if suspect.margin_db <= self.guard_db]

    def _due(self, suspect: Suspect) -> bool:
        if suspect.margin_db <= self.guard_db:
            return True
        if suspect.like_ambient:
            return False
        # A sweep sees an intermittent signal only now and then, seldom at its best position.
        if suspect.margin_db <= (RECORD_DEPTH_DB if suspect.intermittent else self.window_db):
            return True
        if self.ranked:
            # Lines that a narrow bandwidth parts add up in CISPR's, so weaker ones matter.
            return suspect.section.narrow and suspect.margin_db <= WINDOW_DB
        surely_eut = sum(not (s.like_ambient or s.on_ambient) for s in self.taken)
        return surely_eut < RECORD_COUNT + SPARE and suspect.margin_db < RECORD_DEPTH_DB + 3
