import pytest

from scrubd.smart.growth import MEDIA_COUNTERS, carry_forward, growth
from scrubd.smart.report import BadLba, SelfTest, SmartReport

FAILED = SelfTest("Extended offline", "Completed: read failure", False, 100, 7)


def test_old_totals_are_not_growth():
    worn = SmartReport(reallocated=2000, crc_errors=3_118_119, self_tests=(FAILED,))
    assert not growth(None, worn) and not growth(worn, worn)


@pytest.mark.parametrize("counter", MEDIA_COUNTERS)
def test_only_a_rise_between_known_values_counts(counter):
    low, high = SmartReport(**{counter: 8}), SmartReport(**{counter: 11})
    assert growth(low, high).media == {counter: 3} and growth(low, high).medium_worsened
    assert not growth(high, low) and not growth(SmartReport(), high)


def test_a_cable_fault_is_not_media_damage():
    change = growth(SmartReport(crc_errors=1), SmartReport(crc_errors=5))
    assert change.cable == {"crc_errors": 4} and not change.medium_worsened


def test_packed_bits_are_ignored():
    before = SmartReport(reported_uncorrect=1 << 33 | 43)
    assert not growth(before, SmartReport(reported_uncorrect=1 << 34 | 43))
    assert str(growth(before, SmartReport(reported_uncorrect=1 << 34 | 45))).endswith("+2")


def test_another_drive_is_a_new_baseline():
    assert not growth(SmartReport(serial="A", pending=0), SmartReport(serial="B", pending=8))


def test_failing_health_is_news_once():
    failing = SmartReport(health_passed=False)
    assert growth(SmartReport(health_passed=True), failing).medium_worsened
    assert not growth(failing, failing)


def test_a_quick_poll_between_full_ones_hides_nothing():
    old, new = BadLba(3, "error_log"), BadLba(7, "self_test")
    baseline = carry_forward(SmartReport(bad_lbas=(old,), self_tests=()), SmartReport(pending=0))
    change = growth(baseline, SmartReport(bad_lbas=(new, old), self_tests=(FAILED,)))
    assert change.self_test_failed and change.new_bad_lbas == (new,)
