"""The PIO programs that ship, with the classes around them, in the PIO emulator."""

import random
from itertools import pairwise

import pytest

from tests.firmware.pio_block import Block

STEP, A, B = 2, 26, 27


@pytest.fixture
def block():
    return Block()


def widths_us(block):
    rises, falls = block.times_us(STEP, 1), block.times_us(STEP, 0)
    return [fall - rise for rise, fall in zip(rises, falls, strict=True)]


def test_bursts_have_their_count_and_spacing_and_join_without_a_gap(block):
    pulses = block.firmware.Pulses(0, STEP)
    for count, period_us in [(3, 50), (1, 333), (2, 1201), (4, 51)]:
        pulses.add(count, period_us)
    block.run(3500)
    rises = block.times_us(STEP, 1)
    assert [b - a for a, b in pairwise(rises)] == [50, 50, 333, 1201, 1201, 51, 51, 51, 51]
    assert widths_us(block) == [10] * 10
    # Time for a driver to take in its direction.
    assert rises[0] >= 30
    assert pulses.queued() == 0


def test_the_largest_burst_is_sent_whole(block):
    pulses = block.firmware.Pulses(0, STEP)
    pulses.add(800, 50)
    block.run(40_200)
    rises = block.times_us(STEP, 1)
    assert (len(rises), rises[-1] - rises[0], pulses.queued()) == (800, 799 * 50, 0)


def test_the_longest_period_fits(block):
    pulses = block.firmware.Pulses(0, STEP)
    pulses.add(1, 50)
    pulses.add(1, 50_000)
    block.run(50_100)
    first, second = block.times_us(STEP, 1)
    assert second - first == 50_000


def test_the_queue_is_known_exactly_at_every_microsecond(block):
    pulses = block.firmware.Pulses(0, STEP)
    pulses.add(2, 50)
    pulses.add(2, 60)
    for _ in range(240):
        assert pulses.queued() == 4 - len(block.times_us(STEP, 0))
        block.run(1)
    assert pulses.queued() == 0


def test_a_halt_at_any_moment_accounts_for_every_pulse_and_clips_none(block):
    pulses = block.firmware.Pulses(0, STEP)
    sent = 0
    for moment_us in range(30, 110):
        pulses.add(2, 50)
        pulses.add(5, 70)
        block.run(moment_us)
        sent += 7 - pulses.halt()
        block.run(80)
        assert (len(block.times_us(STEP, 1)), pulses.queued()) == (sent, 0)
    assert sent > 80
    assert min(widths_us(block)) == 10


def test_a_spike_on_the_step_pin_does_not_upset_later_bursts(block):
    pulses = block.firmware.Pulses(0, STEP)
    block.drive(STEP, 1)
    block.drive(STEP, 0)
    assert pulses.queued() == 0
    pulses.add(3, 50)
    assert pulses.queued() == 3


@pytest.mark.parametrize("start", range(4))
def test_an_encoder_counts_every_edge_both_ways(block, start):
    def turn_to(count):
        a, b = [(0, 0), (1, 0), (1, 1), (0, 1)][count % 4]
        block.drive(A, a)
        block.drive(B, b)

    turn_to(start)
    encoder = block.firmware.Encoder(4, A, B)
    dice, count = random.Random(start), 0
    for step in [1] * 9 + [-1] * 18 + dice.choices([1, -1], k=40):
        count += step
        turn_to(start + count)
        assert encoder.count() == count


def test_the_programs_fit_a_blocks_32_words(block):
    def words(*programs):
        return sum(len(code.assembled) for code, _ in programs)

    assert words(block.firmware._bursts, block.firmware._pulses_ended) <= 32
    assert words(block.firmware._edges) <= 32
