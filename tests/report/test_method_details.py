"""What the methods put into `details` and `departures`, as the report and the terminal show it."""

import copy
import re
from dataclasses import asdict, replace

import pytest

from controller.methods.loop import NOT_FLAT
from controller.report import html
from controller.report.document import build
from controller.report.document_model import Facts, Plot
from controller.report.language import Language
from controller.report.source import Source
from controller.report.terminal import print_result
from hal.sim.scenarios import lobed_line, open_site
from tests.report.test_departures import printed
from tests.report.test_document import Page, table_with
from tests.running import measure_whole
from tests.sparse_modem import attempt, line, modem


@pytest.fixture(scope="module")
def measured():
    keys = {"limit": "ks-x-3141-a", "start": "120 MHz", "stop": "130 MHz"}
    return Source(*measure_whole(open_site([lobed_line(125e6, 30.0)]), **keys))


@pytest.fixture
def source(measured):
    return replace(measured, result=copy.deepcopy(measured.result))


def blocks(source, kind, lang="en"):
    sections = build(source, lang).sections
    return [block for each in sections for block in each.blocks if isinstance(block, kind)]


def test_the_departures_of_partial_results_are_in_korean(source, tmp_path):
    conducted = attempt(
        tmp_path,
        modem(mains=[line(12e6, 45.0)]),
        "ks-x-3141-conducted",
        start="10 MHz",
        stop="14 MHz",
    )
    upright = source.result | {"departures": [asdict(NOT_FLAT)]}
    for result in (source.result, conducted, upright):
        title = "규격에서 벗어난 사항"
        (facts,) = (f for f in blocks(Source(result, []), Facts, "ko") if f.title == title)
        assert len(facts.rows) == len(result["departures"]) > 0
        for _, cell in facts.rows:
            assert re.search("[가-힣]", cell.text)
            assert not re.search(r"\b(the|to|was|from)\b", cell.text)


@pytest.mark.parametrize(
    ("english", "korean"),
    [
        ("KS X 3141 class B, mains port", "KS X 3141 B급, 전원 포트"),
        ("The conducted test was left out.", "전도 시험을 하지 않았습니다."),
        (
            "Of the EUT's 3 telecom ports, only 1 could be measured.",
            "피시험기기의 통신 포트 3개 중 1개만 측정할 수 있었습니다.",
        ),
        (
            "Biconical: nothing was measured at 30°, 60°, which could not be reached.",
            "Biconical: 30°, 60° 방위는 접근할 수 없어 측정하지 않았습니다.",
        ),
        (
            "The path's loss is not known at 30 MHz, 35 MHz and 4 more.",
            "30 MHz, 35 MHz 외 4개에서는 경로 손실을 알 수 없습니다.",
        ),
        (
            "From 30 MHz to 1 GHz, no trace can prove the peak limit: a.csv is average at 9 kHz.",
            "30 MHz ~ 1 GHz 범위에는 첨두값 허용기준 만족을 입증할 트레이스가 없습니다. "
            "a.csv: 평균값, 대역폭 9 kHz.",
        ),
    ],
)
def test_what_varies_in_a_sentence_is_in_korean_too(english, korean):
    assert Language("ko")(english) == korean


def test_an_emission_shows_its_duration_its_power_and_its_level_at_3_m(source):
    more = {"duration_s": 0.0125, "erp_dbpw": 41.3, "level_at_3m_db": 48.72}
    source.result["emissions"][0]["details"] |= more
    row = table_with(source, "Duration")[0]
    shown = [row[heading].text for heading in ("Duration", "ERP", "At 3 m")]
    assert shown == ["12.500", "41.3", "48.72"]
    assert set(shown) <= set(printed(print_result, source.result).split())


def test_far_field_conditions_do_not_stand_in_for_the_emissions(source):
    source.result.update(emissions=[], verdict="pass")
    assert table_with(source, "Met throughout")[0]["From"].text == "120.000"
    for text in (printed(print_result, source.result), Page(html.render(source)).texts):
        assert "No emission came within 20 dB of the limit." in text


def test_a_stop_that_was_not_reached_is_listed_and_drawn(source):
    source.result["details"] |= {
        "points": [{"point": "gate", "distance_m": 10.0, "east_m": 0.0, "north_m": 10.0}],
        "walk": [{"sensor": "loop", "bearing_deg": 90.0, "distance_m": 10.0, "reached": False}],
    }
    assert table_with(source, "Reached")[0]["Reached"].text == "no"
    assert any("접근 불가" in each for each in Page(html.render(source, "ko")).texts)


def test_each_sending_position_and_height_has_its_own_curve(source):
    source.result["details"]["site_attenuation"] = [
        {"frequency_hz": at_hz, "polarization": "vertical", "deviation_db": 1.0}
        | {"position": position, "sending_height_m": height_m}
        for position in ("centre", "front")
        for height_m in (1.0, 1.5)
        for at_hz in (30e6, 100e6)
    ]
    plots = {plot.title: plot.svg for plot in blocks(source, Plot)}
    for position in ("centre", "front"):
        drawn = plots[f"Deviation from the theory ({position})"]
        assert {"vertical, 1 m", "vertical, 1.5 m"} <= set(Page(drawn.encode()).texts)
