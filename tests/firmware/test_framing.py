import binascii

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware.framing import build, crc16, next_seq, parse
from tests.firmware.bench import line


def test_the_crc_has_its_catalogued_check_value():
    assert crc16(b"123456789") == 0x29B1


@given(st.binary(max_size=120))
def test_the_crc_agrees_with_the_standard_library(data):
    assert crc16(data) == binascii.crc_hqx(data, 0xFFFF)


def test_a_line_is_built_and_read_with_any_ending():
    built = build(17, "MOVE table -5 100")
    assert built == line(17, "MOVE table -5 100")
    for ending in (b"", b"\n", b"\r\n"):
        assert parse(built[:-1] + ending) == (17, ["MOVE", "table", "-5", "100"])


def test_no_flipped_bit_or_lost_byte_passes():
    sound = line(42, "MOVE mast 2500000 250000")[:-1]
    for at, byte in enumerate(sound):
        assert parse(sound[:at] + sound[at + 1 :]) is None
        for bit in range(8):
            assert parse(sound[:at] + bytes([byte ^ 1 << bit]) + sound[at + 1 :]) is None


@pytest.mark.parametrize(
    ("seq", "text"),
    [(0, "STOP"), (10_000, "STOP"), (-1, "STOP"), (1, "x" * 113), (1, "a*b"), (1, "µ")],
)
def test_what_breaks_the_rules_is_neither_built_nor_read(seq, text):
    assert parse(line(seq, text)) is None
    with pytest.raises(ValueError, match="makes no line"):
        build(seq, text)


def test_the_longest_line_has_120_bytes():
    assert len(build(1, "x" * 112)) == 120
    assert parse(line(1, "x" * 112)) == (1, ["x" * 112])


def test_numbers_wrap_past_zero():
    assert [next_seq(seq) for seq in (0, 1, 9998, 9999)] == [1, 2, 9999, 1]
