"""The outer loop, on a virtual drive with caches. The witness is the same load left alone."""

import math
import random
from statistics import fmean

import msgspec
import pytest

from scrubd.policy.throttle.controller import Throttle
from scrubd.policy.throttle.foreground import ForegroundTotals
from scrubd.policy.throttle.measure.comparison import compare_spells
from scrubd.policy.throttle.measure.loop import OuterLoop
from scrubd.policy.throttle.measure.memory import ThrottleMemory
from scrubd.policy.throttle.measure.spells import Role, Spell, spells_of_a_new_load
from scrubd.sim.throttle.caches import CachingTiming
from scrubd.sim.throttle.disk import VirtualDisk
from scrubd.sim.throttle.everyday import EVERYDAY_LOADS
from scrubd.sim.throttle.preview import everyday_scenario
from scrubd.sim.throttle.scenario import Scenario, simulate, wait_for_leave
from scrubd.units import MB, MIB
from tests.lab.loads import make_load


def run(name, *bound, seconds=200, read_ahead=2 * MIB):
    scenario = everyday_scenario(name, seconds, 1, read_ahead)
    return simulate(scenario, "auto", *bound), simulate(scenario, None)


@pytest.mark.parametrize(
    ("name", "read_ahead", "least_rate"),
    [
        ("video", 2 * MIB, 50 * MB),
        ("video", 8 * MIB, 100 * MB),
        ("video", MIB // 2, 12 * MB),
        ("recorder", 2 * MIB, 130 * MB),
    ],
)
def test_the_grace_holds_and_the_delay_is_known(name, read_ahead, least_rate):
    outcome, alone = run(name, read_ahead=read_ahead)
    assert outcome.delay_rate(alone) <= 0.005
    assert outcome.scrub_bytes_per_second > least_rate
    measured = outcome.pacing.delay_seconds_per_second
    assert measured == pytest.approx(outcome.delay_rate(alone), abs=0.0006)


def test_a_strict_bound_holds_on_a_stream_whose_delay_the_model_misses():
    outcome, alone = run("video", 0.07, seconds=600)
    assert 0.05 < outcome.slowdown(alone) <= 0.07
    assert outcome.slowdown(alone) <= outcome.pacing.measured_slowdown_high < 0.1
    assert outcome.scrub_bytes_per_second > 4 * MB
    assert not outcome.pacing.bound_exceeded


@pytest.mark.parametrize("name", ["video+journal", "video+trickle"])
def test_the_grace_holds_on_a_film_that_other_work_disturbs_too(name):
    true, measured = [], []
    for seed in range(1, 5):  # Which requests miss the cache is chance, so one run is not enough.
        load = make_load(name, 300, seed)
        scenario = Scenario(lambda load=load: load, CachingTiming, 300, staggered=True, seed=seed)
        outcome = simulate(scenario, "auto")
        true.append(outcome.delay_rate(simulate(scenario, None)))
        measured.append(outcome.pacing.delay_seconds_per_second)
    assert 0.004 < fmean(true) <= 0.005
    assert fmean(measured) == pytest.approx(fmean(true), abs=0.0005)


def test_a_bursty_load_is_priced_and_measured_without_its_peaks():
    """The model sees under half of this delay, and the plain comparison is lost in the queues."""
    true = measured = alone = 0.0
    for seed in range(1, 7):
        load = make_load("file-server", 400, seed)
        scenario = Scenario(lambda load=load: load, CachingTiming, 400, staggered=True, seed=seed)
        outcome, control = simulate(scenario, "auto", 0.07), simulate(scenario, None)
        true, alone = true + outcome.delay_rate(control), alone + control.response_rate
        measured += outcome.pacing.delay_seconds_per_second
        assert outcome.slowdown(control) <= outcome.pacing.measured_slowdown_high
    assert 0.04 < true / alone < 0.08
    assert measured == pytest.approx(true, rel=0.35)


def test_spells_stored_without_clipped_figures_are_still_used():
    made, _ = spells(random.Random(1), 100, slowdown=0.08)
    stored = {"version": 1, "debt_seconds": 0, "correction_seconds": 0, "idle_periods": []}
    stored |= {"averages": [], "spells": [[*map(float, spell[:10]), spell.role] for spell in made]}
    throttle = Throttle("auto", 0.07, 0.0, film_disk().counters())
    throttle.recall(msgspec.json.decode(msgspec.json.encode(stored), type=ThrottleMemory))
    assert throttle.status().measured_slowdown == pytest.approx(0.06, abs=0.02)


def test_a_strict_bound_holds_on_flushed_writes():
    slowdowns = []
    for seed in range(1, 4):
        load = make_load("fsync", 300, seed)
        scenario = Scenario(lambda load=load: load, CachingTiming, 300, staggered=True, seed=seed)
        slowdowns.append(simulate(scenario, "auto", 0.07).slowdown(simulate(scenario, None)))
    assert 0.04 < fmean(slowdowns) <= 0.07


@pytest.mark.parametrize("name", ["journal", "video"])
def test_after_five_minutes_the_upper_limit_is_within_a_millisecond_a_second(name):
    outcome, alone = run(name, seconds=300)
    assert 0 <= outcome.pacing.delay_seconds_per_second_high - outcome.delay_rate(alone) < 0.001


def test_one_seek_on_a_very_light_load_raises_no_alarm():
    outcome, alone = run("journal", 0.07, seconds=600)
    assert outcome.slowdown(alone) > 0.07  # The disk seemed idle when the scrub began.
    assert outcome.pacing.measured_slowdown > 0.07
    assert not outcome.pacing.bound_exceeded


def test_the_slowdown_is_not_known_at_first():
    outcome, _ = run("video", seconds=3)
    assert outcome.pacing.measured_slowdown is None
    assert "not yet known" in outcome.pacing.describe()


def spells(rng, count, *, slowdown, rate=20, allowed=0.07):
    """Random reads of 10 ms, and a 40 ms flush in some spells. Returns the true delay too."""
    made, delay = [], 0.0
    for index in range(count):
        reads, flushes = 1 + int(rng.expovariate(1 / rate)), rng.random() < 0.3
        own = sum(rng.uniform(0.005, 0.015) for _ in range(reads)) + 0.04 * flushes
        exposed = index % 8 > 1
        delay += (added := exposed * slowdown * own)
        role = Role.EXPOSED if exposed else Role.STOOD_BACK
        amounts = reads, flushes, flushes, reads * 4096, own + added, reads**2 / 2
        made.append(Spell(2.0, *amounts, exposed * reads, 0.0, allowed * own, role))
    return made, delay


def test_the_upper_limit_covers_the_truth_nineteen_times_in_twenty():
    rng, errors = random.Random(1), []
    for _ in range(200):
        made, delay = spells(rng, 100, slowdown=0.08)
        found = compare_spells(made)
        errors.append((delay - found.delay_seconds) / found.margin_seconds)
        assert found.margin_seconds < 0.04 * found.response_seconds
    assert 185 <= sum(error <= 1 for error in errors) < 200
    assert abs(sum(errors) / len(errors)) < 0.1


def test_delay_that_comes_in_lumps_blurs_the_lower_limit_alone():
    made = [
        Spell(1.0, 10, 0, 0, 40960, 0.01 + 0.05 * (index % 8 == 2), 100, 10 * exposed, role=role)
        for index in range(80)
        for exposed in [index % 8 > 1]
        for role in [Role.EXPOSED if exposed else Role.STOOD_BACK]
    ]
    found = compare_spells(made)
    assert found.delay_seconds == pytest.approx(10 * 0.05)
    assert found.margin_above_seconds < 0.05 < 0.2 < found.margin_seconds


@pytest.mark.parametrize(
    ("count", "slowdown", "exceeded"), [(200, 0.3, True), (200, 0.09, False), (100, 0.3, False)]
)
def test_the_bound_is_exceeded_only_beyond_doubt_and_over_minutes(count, slowdown, exceeded):
    made, _ = spells(random.Random(1), count, slowdown=slowdown)
    assert compare_spells(made).exceeds_bound is exceeded


def test_a_job_that_sends_less_when_slowed_does_not_hide_the_delay():
    rng, made = random.Random(1), []
    for index in range(100):
        exposed = index % 4 > 0
        reads = rng.gauss(100, 5) / (1.2 if exposed else 1)
        role = Role.EXPOSED if exposed else Role.STOOD_BACK
        made.append(Spell(1.0, reads, 0, 0, reads * 4096, 1.0, reads**2, exposed, role=role))
    assert compare_spells(made).slowdown == pytest.approx(100 / (75 / 1.2 + 25) - 1, abs=0.015)


def test_harm_that_lands_after_our_reads_is_no_baseline():
    """Each second of reading costs the foreground 20 ms, but only in the second that follows."""
    loop, owed, response, delay = OuterLoop(0.0, seed=1), 0.0, 0.0, 0.0
    for second in range(1, 300):
        response, delay = response + 0.1 + owed, delay + owed
        owed = 0.0 if loop.standing_back else 0.02
        loop.note(visits=bool(owed), modelled_seconds=0.0)
        loop.end_spell(second, ForegroundTotals(10 * second, 0, 0, second, response), 0.07, 0.0)
        loop.choose(second, 0.007, broke=False, saved_up=True)
    assert loop.measurement.delay_rate == pytest.approx(delay / second, rel=0.03)


def test_a_new_load_is_told_from_an_erratic_one():
    rng = random.Random(1)
    old, new = spells(rng, 300, slowdown=0.05)[0], spells(rng, 8, slowdown=0.05, rate=400)[0]
    assert not any(spells_of_a_new_load(old[:count]) for count in range(1, 300))
    assert spells_of_a_new_load(old + new) == new[-4:]


def test_the_bound_holds_when_random_reads_give_way_to_a_stream():
    film = EVERYDAY_LOADS["video"].lasting(400, 1)
    load = make_load("even", 100, 1) + [r for r in film if r.arrival_seconds > 100]
    delays = []
    for seconds in (200, 400):
        part = [request for request in load if request.arrival_seconds < seconds]
        scenario = Scenario(lambda part=part: part, CachingTiming, seconds, staggered=True)
        delays.append(simulate(scenario, "auto").delay_rate(simulate(scenario, None)) * seconds)
    assert 0.003 < (delays[1] - delays[0]) / 200 <= 0.0052


class RoughSpell(CachingTiming):
    """For ten seconds, every command is slow and erratic for reasons of its own."""

    def __init__(self):
        super().__init__()
        self.random = random.Random(1)

    def finish_time(self, now, *request):
        stall = self.random.expovariate(1 / 0.004) if 40 < now < 50 else 0.0
        return super().finish_time(now + stall, *request)


def test_a_rough_spell_of_the_loads_own_neither_stops_the_scrub_nor_sets_it_loose():
    load = EVERYDAY_LOADS["video"]
    scenario = Scenario(lambda: load.lasting(200, 1), RoughSpell, 200, seed=2)
    assert 3 * MB < simulate(scenario, "auto", 0.07).scrub_bytes_per_second < 15 * MB


class Stalling(CachingTiming):
    """It stands still once, for 0.3 s."""

    def __init__(self, at):
        super().__init__()
        self.at = at

    def finish_time(self, now, *request):
        finished = super().finish_time(now, *request)
        return self.at + 0.3 if self.at <= finished < self.at + 0.3 else finished


@pytest.mark.parametrize("at", [30, 64, 100])
def test_one_stall_of_the_drive_does_not_raise_the_price(at):
    load = EVERYDAY_LOADS["video"]
    scenario = Scenario(lambda: load.lasting(240, 1), lambda: Stalling(at), 240, staggered=True)
    assert simulate(scenario, "auto").scrub_bytes_per_second > 50 * MB


def scrub(disk, throttle, until):
    offset = 0
    while size := wait_for_leave(disk, throttle, MIB, until):
        started = disk.now
        disk.background(offset, size)
        offset += size
        throttle.account(size, started, disk.now, True, disk.counters())


def film_disk():
    return VirtualDisk(EVERYDAY_LOADS["video"].lasting(math.inf, 1), CachingTiming())


def test_what_was_learnt_is_there_after_a_restart():
    disk = film_disk()
    scrub(disk, first := Throttle("auto", 0.07, 0.0, disk.counters(), grace=0.005), 60)
    stored = msgspec.json.encode(first.memory())
    second = Throttle("auto", 0.07, 0.0, film_disk().counters(), grace=0.005)
    second.recall(msgspec.json.decode(stored, type=ThrottleMemory))
    assert second.status().measured_slowdown == pytest.approx(first.status().measured_slowdown, 0.1)
    assert second.status().idle.periods > 400
    assert second.memory().correction_seconds > 0.0005


def test_baselines_from_between_instalments_spare_the_first_stand_back():
    disk = film_disk()
    throttle = Throttle("auto", 0.07, 0.0, disk.counters(), grace=0.005)
    alone = simulate(everyday_scenario("video", 60, 1, 2 * MIB), None)
    reads = alone.requests
    minute = Spell(60, reads, 0, 0, reads * 2**18, alone.response_rate * 60, reads**2 / 60)
    throttle.add_baselines([minute] * 5)
    scrub(disk, throttle, 4.5)
    assert throttle.status().measured_slowdown > 0.2


@pytest.mark.parametrize("name", ["video", "seeding"])
def test_the_bound_that_is_advised_for_a_rate_gives_that_rate(name):
    disk = VirtualDisk(EVERYDAY_LOADS[name].lasting(math.inf, 1), CachingTiming())
    scrub(disk, throttle := Throttle("auto", 0.07, 0.0, disk.counters()), 100)
    assert throttle.trade_off().bound_for(500 * MB) is None
    limit = throttle.trade_off().bound_for(30 * MB).max_slowdown
    assert 22 * MB < run(name, limit, seconds=200)[0].scrub_bytes_per_second < 40 * MB


@pytest.mark.parametrize(
    ("requests", "seconds", "allowed_rate", "share"),
    [(4, 5.0, 0.005, 0.06), (4, 5.0, 0.0001, 0.35), (12, 1.0, 0.05, 0.35), (400, 5.0, 0.05, 0.35)],
)
def test_it_stands_back_little_only_where_the_grace_covers_every_collision(
    requests, seconds, allowed_rate, share
):
    loop = OuterLoop(0.0, seed=1)
    spell = Spell.between(seconds, ForegroundTotals(), ForegroundTotals())
    loop.add_baselines([spell._replace(writes=requests, response_seconds=requests * 0.01)])
    assert loop.share(allowed_rate) == share
