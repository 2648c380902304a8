"""Putting a report's words into the reader's language."""

import re
from functools import cache

from controller.errors import InputError
from controller.report.korean import WORDS
from controller.report.korean_departures import DEPARTURES
from controller.report.korean_findings import FINDINGS
from controller.report.korean_sentences import SENTENCES

LANGUAGES = ("en", "ko")
CATALOGUE = SENTENCES | DEPARTURES | FINDINGS
# Longer text is no fixed sentence, and matching it would be slow.
_MOST_CHARACTERS = 600
_QUANTITIES = re.compile(r"(\d+ (h|min|s) ?)+|[\d.]+ \w?Hz to [\d.]+ \w?Hz")
_JOINTS = {"h": "시간", "min": "분", "s": "초", "to": " ~"}


class Language:
    """Only for the program's own words: users' text never passes through it."""

    def __init__(self, code: str) -> None:
        if code not in LANGUAGES:
            raise InputError(f"There is no report in {code!r}. Choose from {', '.join(LANGUAGES)}.")
        self.code = code

    def __call__(self, english: str) -> str:
        """A result holds finished English sentences, so they are matched against templates."""
        if self.code == "en" or len(english) > _MOST_CHARACTERS:
            return english
        if known := WORDS.get(english) or CATALOGUE.get(english):
            return known
        if _QUANTITIES.fullmatch(english):
            return re.sub(r" (h|min|s|to)\b", lambda found: _JOINTS[found[1]], english)
        if told := self._from_template(english, with_colon=True):
            return told
        # A note may begin with the part or the input that it is about.
        about, colon, rest = english.partition(": ")
        if colon and (told := self(rest)) != rest:
            return f"{self._filling(about)}: {told}"
        return self._from_template(english, with_colon=False) or english

    def _from_template(self, english: str, with_colon: bool) -> str | None:
        for pattern, korean in _templates(with_colon):
            if found := pattern.fullmatch(english):
                return korean.format(*map(self._filling, found.groups()))
        return None

    def _filling(self, english: str) -> str:
        if english.endswith("."):
            return self(english)
        english = re.sub(r"(?<=Hz) and (\d+) more$", r" 외 \1개", english)
        english = re.sub(r"(?<=\d) s a point$", "초/측정점", english)
        words = (WORDS.get(each, each) for each in english.split(", "))
        return re.sub(r"(?<=Hz) to (?=\d)", " ~ ", ", ".join(words))


@cache
def _templates(with_colon: bool) -> list[tuple[re.Pattern[str], str]]:
    """The most specific first."""
    return [
        (re.compile("(.+?)".join(map(re.escape, english.split("{}")))), CATALOGUE[english])
        for english in sorted(CATALOGUE, key=len, reverse=True)
        if "{}" in english and (": " in english) == with_colon
    ]
