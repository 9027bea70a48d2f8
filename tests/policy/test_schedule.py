"""A year of each schedule on a virtual clock, against a disk that sleeps when left alone."""

import itertools
import random
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from scrubd.errors import UsageError
from scrubd.policy.schedule import calendar as policy
from scrubd.policy.schedule.calendar import Calendar, Pace, Progress, Schedule, Wait, Work, decide
from scrubd.policy.schedule.windows import Windows, parse_window
from scrubd.units import DAY, HOUR, MB, TB, YEAR

BERLIN = ZoneInfo("Europe/Berlin")
START = datetime(2027, 1, 4, tzinfo=UTC).timestamp()
STEP, SPIN_DOWN, SIZE, INTERVAL = 3600, 3600, 4 * TB, 14 * DAY


def windows(*texts):
    return Windows([parse_window(text) for text in texts], BERLIN)


class Year:
    def __init__(self, calendar, hours_between_uses, speed=100 * MB, clock_error=lambda now: 0):
        uses = random.Random(1)
        self.passes, self.spin_ups, self.worked_at = [], [], []
        progress, busy_at, next_use = Progress(SIZE, 0, None, speed), START, START
        for now in range(int(START), int(START + YEAR), STEP):
            if now >= next_use:
                busy_at, next_use = now, now + hours_between_uses * HOUR * uses.uniform(0.8, 1.2)
            asleep = now - busy_at > SPIN_DOWN
            factor = policy.interval_factor(calendar.schedule, "disk", len(self.passes))
            this_pass = replace(calendar, interval_seconds=INTERVAL * factor)
            progress = replace(progress, has_slept=progress.has_slept or asleep)
            decision = decide(this_pass, progress, now + clock_error(now))
            if isinstance(decision, Wait) or (asleep and not decision.may_wake):
                continue
            due_at = (progress.last_finished_at or now) + this_pass.interval_seconds
            if asleep and self.passes:
                self.spin_ups.append((due_at - now, (SIZE - progress.settled_bytes) / speed))
            busy_at = now
            self.worked_at.append(now)
            settled = min(decision.until_settled_bytes, progress.settled_bytes + speed * STEP)
            progress = replace(progress, settled_bytes=settled)
            if settled == SIZE:
                self.passes.append((now, due_at))
                finished_at = now + clock_error(now)
                progress = replace(progress, settled_bytes=0, last_finished_at=finished_at)


@pytest.mark.parametrize("pace", Pace)
@pytest.mark.parametrize("schedule", Schedule)
def test_every_deadline_is_met_without_wasted_passes(schedule, pace):
    year = Year(Calendar(INTERVAL, schedule, pace), hours_between_uses=60)
    assert all(finished <= due for finished, due in year.passes)
    assert 20 <= len(year.passes) <= 33


@pytest.mark.parametrize("pace", Pace)
def test_opportunistic_never_wakes_a_disk_that_is_used_daily(pace):
    year = Year(Calendar(INTERVAL, pace=pace), hours_between_uses=24)
    assert len(year.passes) >= 26 and year.spin_ups == []


def test_opportunistic_wakes_an_unused_disk_once_a_pass_and_only_when_behind():
    year = Year(Calendar(INTERVAL), hours_between_uses=10**6)
    assert len(year.spin_ups) in (len(year.passes) - 1, len(year.passes))
    assert all(left <= 1.25 * needed + 6 * HOUR for left, needed in year.spin_ups)


def test_the_last_start_leaves_some_hours_to_spare():
    progress = Progress(SIZE, 0, START, 100 * MB)
    ends_at = policy.behind_at(Calendar(INTERVAL), progress) + SIZE / (100 * MB)
    assert 5 * HOUR < START + INTERVAL - ends_at < 12 * HOUR


def test_deterministic_spreads_a_pass_over_its_interval():
    year = Year(Calendar(INTERVAL, Schedule.DETERMINISTIC), hours_between_uses=10**6)
    assert max(b - a for a, b in itertools.pairwise(year.worked_at)) < DAY
    assert len(year.spin_ups) == pytest.approx(16 * (len(year.passes) - 1), abs=16)


def test_windows_hold_through_both_dst_changes_and_deadlines_are_still_met():
    year = Year(Calendar(INTERVAL, windows=windows("01:00-04:00")), hours_between_uses=100)
    assert {datetime.fromtimestamp(at, BERLIN).hour for at in year.worked_at} == {1, 2, 3}
    assert len(year.passes) >= 26 and all(finished <= due for finished, due in year.passes)


def test_a_deadline_that_cannot_be_met_is_worked_at_without_rest():
    year = Year(Calendar(INTERVAL), hours_between_uses=1, speed=2 * MB)
    assert len(year.passes) == int(YEAR * 2 * MB / SIZE)
    progress = Progress(SIZE, 0, START, 2 * MB)
    assert policy.projected_finish(Calendar(INTERVAL), progress, START) == START + 2e6


@pytest.mark.parametrize("jump", [-5 * YEAR, -HOUR, HOUR, 5 * YEAR])
def test_a_clock_jump_costs_at_most_one_pass(jump):
    steady = Year(Calendar(INTERVAL), 0.3)
    year = Year(Calendar(INTERVAL), 0.3, clock_error=lambda now: jump * (now > START + 100 * DAY))
    assert 0 <= len(year.passes) - len(steady.passes) <= 1
    assert max(b[0] - a[0] for a, b in itertools.pairwise(year.passes)) <= INTERVAL


def test_a_new_disk_starts_at_once():
    assert decide(Calendar(INTERVAL), Progress(SIZE, 0, None, MB), START) == Work(
        SIZE, "first pass"
    )


@pytest.mark.parametrize(("terabytes", "days"), [(4, 14), (12, 24.33), (20, 30)])
def test_the_default_interval_keeps_reads_near_180_tb_a_year(terabytes, days):
    assert policy.default_interval(terabytes * TB) / DAY == pytest.approx(days, abs=0.01)


def test_a_window_that_crosses_midnight_belongs_to_the_day_it_starts():
    def local(day, hour):
        return datetime(2027, 1, day, hour, tzinfo=BERLIN).timestamp()

    nights = windows("Mon-Fri 22:00 - 6:00", "fri 23:00-24:00")
    assert nights.next_open(local(9, 5)) == local(9, 5)  # Saturday morning.
    assert nights.next_open(local(9, 6)) == local(11, 22)
    assert nights.after(local(8, 12), 9 * HOUR) == local(11, 23)
    assert nights.before(local(11, 23), 3 * HOUR) == local(9, 4)


@pytest.mark.parametrize("text", ["", "25:00-26:00", "1-6", "s 01:00-02:00", "3:00-3:00", "mon-"])
def test_a_bad_window_is_refused(text):
    with pytest.raises(UsageError, match="write it like"):
        parse_window(text)
