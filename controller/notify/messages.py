"""Wording any number of notices as one message of plain text and bounded size."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from controller.notify.notices import Notice, Urgency

MAX_LISTED = 10
# Sizes as escaped in JSON. Together they keep a message within ntfy's 4096 bytes.
MAX_LINE_BYTES, MAX_LISTED_BYTES, MAX_COUNTS_BYTES, MAX_CLOSE_BYTES = 600, 3000, 800, 200
_SEVERITIES = {
    Urgency.FAULT: "failure",
    Urgency.BLOCKED: "warning",
    Urgency.FAILED: "failure",
    Urgency.DOUBTFUL: "warning",
    Urgency.UNJUDGED: "info",
    Urgency.PASSED: "success",
    Urgency.ROUTINE: "info",
}
# Where a chat service would begin a mention, a tag or a link under other words.
_MARKUP = re.compile(r"@(?=\S)|<(?=\S)|\](?=[(\[:])")
_ZERO_WIDTH_SPACE = "\u200b"


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    # One of Apprise's: info, success, warning or failure.
    severity: str = "info"


class Backlog:
    """The events that a target has yet to be told of. The least urgent are only counted."""

    def __init__(self) -> None:
        # The most urgent first, and of those the latest.
        self.listed: list[Notice] = []
        self.counted: Counter[tuple[Urgency, str]] = Counter()

    def add(self, notice: Notice) -> None:
        others = [
            each for each in self.listed if not each.subject or each.subject != notice.subject
        ]
        self.listed = _by_urgency([notice, *others])
        if len(self.listed) > MAX_LISTED:
            dropped = self.listed.pop()
            self.counted[dropped.urgency, dropped.title] += 1


def compose(
    site: str, notices: Iterable[Notice], counted: Counter[tuple[Urgency, str]], close: str
) -> Message:
    """The title is the most urgent notice's, so that a pass never heads a failure."""
    ordered, counted = _by_urgency(notices), counted.copy()
    more = len(ordered) + counted.total() - 1
    paragraphs: list[str] = []
    for number, notice in enumerate(ordered):
        heading = ", ".join(filter(None, (notice.title, notice.time)))
        paragraph = "\n".join(plain(line, MAX_LINE_BYTES) for line in (heading, *notice.lines))
        if number and _size("\n\n".join([*paragraphs, paragraph])) > MAX_LISTED_BYTES:
            counted.update((each.urgency, each.title) for each in ordered[number:])
            break
        paragraphs.append(paragraph)
    if counted:
        lines = ["Not listed here:"]
        for (_, title), count in sorted(counted.items()):
            # Whole lines only: a verdict must not lose its caveats.
            if _size("\n".join([*lines, title])) > MAX_COUNTS_BYTES:
                lines.append("and others")
                break
            lines.append(f"{count} × {title}")
        paragraphs.append("\n".join(lines))
    paragraphs.append(plain(close, MAX_CLOSE_BYTES))
    title = f"{site}: {ordered[0].title}" + (f", and {more} more" if more else "")
    return Message(title, "\n\n".join(paragraphs), _SEVERITIES[ordered[0].urgency])


def plain(text: str, most_bytes: int) -> str:
    """One line that mentions nobody and hides no link. Apprise escapes HTML and Markdown."""
    printable = "".join(c if c.isprintable() else " " for c in text[: most_bytes + 1])
    line = _MARKUP.sub(rf"\g<0>{_ZERO_WIDTH_SPACE}", printable)
    if _size(line) <= most_bytes:
        return line
    while (excess := _size(f"{line}…") - most_bytes) > 0:
        # No character takes over 12 bytes.
        line = line[: -max(1, excess // 12)]
    return f"{line}…"


def _size(text: str) -> int:
    return len(json.dumps(text))


def _by_urgency(notices: Iterable[Notice]) -> list[Notice]:
    return sorted(notices, key=lambda notice: notice.urgency)
