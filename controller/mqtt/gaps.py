"""Which records to ask a site for again, and when."""

from dataclasses import dataclass, field

from controller.store.collected import Gap

FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 300.0
# A site limits the rate of its commands.
MOST_REQUESTS = 4


@dataclass
class Chase:
    """The hunt for the missing records of one stream."""

    stream: str
    # Nothing up to here is missing.
    complete_to: int = 0
    due_s: float = 0.0
    wait_s: float = FIRST_WAIT_S
    gaps: list[Gap] = field(default_factory=list)
    looked_to: int = 0

    def look(self, gaps: list[Gap], up_to: int, now_s: float) -> list[Gap]:
        """The ranges to ask for: none for gaps that are new or closing, as those are under way."""
        old = [
            (first, min(last, self.looked_to)) for first, last in gaps if first <= self.looked_to
        ]
        stalled = bool(old) and old == self.gaps
        self.wait_s = min(2 * self.wait_s, LONGEST_WAIT_S) if stalled else FIRST_WAIT_S
        self.gaps, self.looked_to, self.due_s = gaps, up_to, now_s + self.wait_s
        self.complete_to = gaps[0][0] - 1 if gaps else max(up_to, self.complete_to)
        return covering(gaps, MOST_REQUESTS) if stalled else []

    def hurry(self) -> None:
        self.due_s, self.wait_s = 0.0, FIRST_WAIT_S


def covering(gaps: list[Gap], most: int) -> list[Gap]:
    """At most so many ranges that hold every gap, and as little else as can be."""
    widest_first = sorted(range(1, len(gaps)), key=lambda at: gaps[at - 1][1] - gaps[at][0])
    cuts = sorted(widest_first[: most - 1])
    return [
        (gaps[start][0], gaps[stop - 1][1])
        for start, stop in zip([0, *cuts], [*cuts, len(gaps)], strict=True)
    ]
