"""Which columns of a table hold measured levels, and which of those to judge."""

import re

import numpy as np

from controller.cispr.units import Unit
from controller.formats.labels import detector_in, fold, value_units, words
from controller.formats.status_flags import OVERLOAD, UNCALIBRATED
from controller.formats.table import Table

_NEVER_LEVEL = re.compile(
    r"limit(?!er|ing|ed)|\blim\b|margin|delta|δ|\bdiff(?!erential|\W*mode)|(?<!be)grenz"
    r"|(?<!m )abstand|reserve|한계|기준|허용|제한|마진|여유|blank"
)
_LEVEL = re.compile(r"level|ampl(?!if)|magnitude|reading|result|pegel|messwert|레벨|측정값|결과")
_INDEX = re.compile(r"\W*(?:no|nr|n|id|index|point|row|번호)?\W*")
_CORRECTION = re.compile(
    r"\bcorr(?:ection)?\b|factor|\baf\b|loss|\bgain|\batt|transd|korrektur|ampcor|보정"
)
_CONDITION = re.compile(
    r"height|azimuth|angle|\bdeg\b|°|\brad\b|\bpol|time|bw\b|bandwidth|höhe|winkel|편파|높이|각도"
)
# "Height 1 m" and "Pol V" head the levels that were read there.
_ONE_CONDITION = re.compile(r"\d|\b(?:[hv]|hor\w*|ver\w*|max\w*)\b|수[평직]")
_REMARK = re.compile(r"^(?:sig|mrk|trc)$|comment|\bnotes?\b|remark")
_RAW = re.compile(
    r"\b(?:raw|original|reading|un-?corr\w*|unkorr\w*|roh\w*)\b|보정 ?전|지시[값치]|판독[값치]"
    r"|\b(?:without|w/o|before|excl\w*|ohne)\b[^(\[]*"
)
_CORRECTED = re.compile(
    r"(?<!un-)\b(?:corrected|korrigiert\w*)\b|보정 ?후|보정된"
    r"|(?:\b(?:with|after|incl\w*|inkl|mit)\b|\bw/(?!o)|\+)[^(\[]*"
    r"(?:transd|corr|korr|factor|\baf\b|loss)[^(\[]*"
)
_RESULT = re.compile(r"result|결과")
_NEUTRAL_WORDS = re.compile(r"\b(?:db\S*|(?:value|data|amplitude)s?\b)|" + _LEVEL.pattern)
_VERDICT = re.compile(r"pass\w*|fail\w*|ok|ng|부?적합|불?합격")
_NUMBERED_TRACE = re.compile(r"tra?ce? ?(?:\d|[a-f]\b)")


def level_columns(table: Table, across: int) -> list[int]:
    """Every column that may hold levels. One that is in doubt counts, so that it is asked about."""
    columns = [n for n in range(len(table.headings)) if n != across and _is_level(table, n, across)]
    if not columns:
        raise table.error(0, "no column holds levels: head one like 'Level (dBuV)'")
    return columns


def judged_columns(table: Table, columns: list[int], prefer_corrected: bool) -> list[int]:
    """Without repeats and raw readings. The rest are all traces only if their headings say so."""
    columns = [n for n in columns if not any(_repeats(table, n, m) for m in columns if m < n)]
    corrected = [n for n in columns if _is_corrected(table, n)]
    if prefer_corrected:
        subjects = {_subject(table.headings[n]) for n in corrected}
        columns = [
            n for n in columns if n in corrected or _subject(table.headings[n]) not in subjects
        ]
    headings = [table.headings[column] for column in columns]
    detectors = set(map(detector_in, headings)) - {None}
    numbered = all(_NUMBERED_TRACE.match(words(heading)) for heading in headings)
    if len(columns) > 1 and len(detectors) < len(columns) and not numbered:
        raise table.error(
            0,
            f"{table.describe(*columns[:6])} could each be the level: choose one with --column, "
            "or head each with its own detector (Peak, QP, Average)",
        )
    _refuse_raw(table, columns, corrected)
    return columns


def label_of(heading: str) -> str:
    return re.sub(r"(?i)[\s_]*[(\[]?db.*", "", heading)


def is_chosen(choice: str, column: int, *names: str) -> bool:
    """By its number from 1, or by its name with or without the unit."""
    spellings = {str(column + 1), *names, *map(label_of, names)}
    return fold(choice).replace(" ", "") in {
        fold(name).replace(" ", "") for name in spellings if name
    }


def _is_level(table: Table, column: int, across: int) -> bool:
    heading = table.headings[column]
    spaced = words(heading)
    # In "Level (limit B)" and "Peak vs limit", the limit is only mentioned.
    subject = re.sub(r"(?<=\w\w)\W*(?:[(\[](?=[^)\]]*(?:limit|\blim\b) \w)|\bvs\b).*", "", spaced)
    if _NEVER_LEVEL.search(subject):
        return False
    if value_units(heading) & set(Unit):
        return True
    if OVERLOAD.search(spaced) or UNCALIBRATED.fullmatch(spaced):
        return False
    if not table.has_numbers(column):
        first = fold(table.cell(0, column))
        # Cells such as "35.2*" are refused later, with their line.
        garbled = detector_in(heading) and re.search(r"\d", first)
        return bool(garbled or (_LEVEL.search(spaced) and not _VERDICT.fullmatch(first)))
    if _LEVEL.search(spaced) or detector_in(heading) or _CORRECTED.search(spaced):
        return True
    if _INDEX.fullmatch(spaced):
        return not _counts_rows(table, column, across)
    if _CONDITION.search(spaced):
        return bool(_ONE_CONDITION.search(re.sub(r"\bh ?/ ?v\b|\bv ?/ ?h\b", "", spaced)))
    return not (_CORRECTION.search(spaced) or _REMARK.search(spaced))


def _counts_rows(table: Table, column: int, across: int) -> bool:
    """As against "N" for the neutral line, or levels that have no heading."""
    values = table.values[:, column]
    counting = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    if not table.headings[column]:
        return counting and column < across
    if words(table.headings[column]) == "n" and column > across:
        return counting
    return bool((values[np.isfinite(values)] % 1 == 0).all())


def _repeats(table: Table, column: int, other: int) -> bool:
    return table.headings[column] == table.headings[other] != "" and np.array_equal(
        table.values[:, column], table.values[:, other], equal_nan=True
    )


def _is_corrected(table: Table, column: int) -> bool:
    heading = table.headings[column]
    # A result without a level's unit may be a verdict.
    is_result = _RESULT.search(words(heading)) and value_units(heading) & set(Unit)
    marked = is_result or _CORRECTED.search(words(heading))
    return (
        bool(marked)
        and not _RAW.search(words(heading).replace("reading", ""))
        and table.has_numbers(column)
    )


def _subject(heading: str) -> frozenset[str]:
    """What a column was measured of, such as a detector or a line, corrected or not."""
    rest = words(label_of(heading) + " " + " ".join(re.findall(r"(?<=[)\]])[^()\[\]]+", heading)))
    for pattern in (_CORRECTED, _RAW, _NEUTRAL_WORDS):
        rest = pattern.sub(_keep_tags, rest)
    return frozenset(re.findall(r"\w+", rest))


def _keep_tags(match: re.Match[str]) -> str:
    """A phrase such as "with transducer" may run on to the name of a line or a detector."""
    tags = re.findall(r"\b(?:\w|\d+|hor\w*|ver\w*|neutral|line|peak|pk|qp|av\w*)\b(?!/)", match[0])
    return f" {' '.join(tags)} "


def _refuse_raw(table: Table, columns: list[int], corrected: list[int]) -> None:
    raw = [n for n in columns if n not in corrected and _RAW.search(words(table.headings[n]))]
    corrections = corrected or [
        n
        for n, heading in enumerate(table.headings)
        if n not in columns
        and _CORRECTION.search(words(heading))
        and np.nan_to_num(table.values[:, n]).any()
    ]
    if raw and corrections:
        raise table.error(
            0,
            f"{table.describe(raw[0])} holds raw readings, beside "
            f"{table.describe(*corrections[:6])}: export corrected levels, or choose a column "
            "with --column and give its corrections with --antenna, --loss and --gain",
        )
