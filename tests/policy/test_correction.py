"""How much of a measurement goes into the price of a visit."""

import pytest

from scrubd.policy.throttle.measure.comparison import Measurement
from scrubd.policy.throttle.measure.correction import correction_for

VISITS = 2000


def missed_seconds(error, margin, *, requests=10_000, writes=0, earlier=0.0):
    """What is charged beyond the model's 7 s, of 100 s of response time."""
    found = Measurement(300, 100, 7 + error, margin, 7, VISITS, 7, requests, margin, writes)
    return correction_for(found, earlier / VISITS) * VISITS


@pytest.mark.parametrize("error", [-2, -1, 0, 1, 1.5])
def test_chance_hardly_moves_the_price_of_reads_that_seek(error):
    assert 0 <= missed_seconds(error, margin=1.5) < 0.2


@pytest.mark.parametrize("load", [{"writes": 5000}, {"requests": 100_000}])
def test_the_price_of_writes_and_cache_hits_follows_a_noisy_measurement(load):
    assert 1 < missed_seconds(1, margin=1.5, **load) < 2


def test_a_clear_error_is_corrected_in_full_on_any_load():
    assert missed_seconds(5, margin=0.4) == pytest.approx(5, rel=0.01)


def test_a_price_falls_only_as_far_as_is_sure():
    assert missed_seconds(-5, margin=1) == pytest.approx(-3.5)


def test_noise_alone_takes_little_of_the_allowance():
    assert all(missed_seconds(0, margin, writes=5000) < 0.15 * 7 for margin in (1, 5, 20, 100))


def test_a_vague_figure_keeps_a_dearer_price_and_a_sharp_one_drops_it():
    assert missed_seconds(0, margin=6, earlier=3) == pytest.approx(3)
    assert missed_seconds(0, margin=0.4, earlier=3) < 0.01


def test_a_long_queue_in_a_baseline_does_not_cheapen_a_visit():
    plain = Measurement(300, 100, -40, 25, 7, VISITS, 7, 100_000, 25)
    clipped = Measurement(300, 30, 10, 1, 7, VISITS, 7, 8_000, 1)
    assert correction_for(plain, 0.0) < 0
    assert correction_for(plain, 0.0, clipped) * VISITS > 3
