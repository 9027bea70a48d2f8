"""The throttle on a virtual disk. The witness is the same load on a disk left alone."""

import random

import pytest

from scrubd.policy.throttle.budget import SlowdownBudget
from scrubd.policy.throttle.controller import NEVER_IDLE, Throttle
from scrubd.policy.throttle.foreground import Counters
from scrubd.sim.throttle.disk import ForegroundRequest, HardDiskTiming, VirtualDisk
from scrubd.sim.throttle.scenario import Scenario, simulate, wait_for_leave
from scrubd.units import HOUR, KIB, MB, MIB, TB
from tests.lab.loads import LOADS, make_load


def run(load, policy="auto", limit=0.07, seconds=120, timing=HardDiskTiming):
    scenario = Scenario(lambda: load, timing, seconds)
    outcome = simulate(scenario, policy, limit)
    return outcome, outcome.slowdown(simulate(scenario, None))


@pytest.mark.parametrize(
    ("name", "limit"), [*((name, 0.07) for name in LOADS), ("even", 0.03), ("long-tailed", 0.15)]
)
def test_auto_holds_the_limit_uses_most_of_it_and_knows_it(name, limit):
    outcome, slowdown = run(make_load(name, 120, seed=1), limit=limit)
    assert limit / 2 < slowdown <= limit
    assert outcome.report["estimated_slowdown"] == pytest.approx(slowdown, abs=limit / 4 + 0.01)


@pytest.mark.parametrize("policy", ["body", "tail", "tail-bursty"])
def test_each_policy_holds_the_limit_and_far_outruns_a_fixed_rate(policy):
    outcome, slowdown = run(make_load("runs", 60, seed=2), policy, seconds=60)
    assert slowdown <= 0.07
    assert outcome.scrub_bytes_per_second > 10 * MB
    assert outcome.report["policy"] == policy
    assert outcome.report["idle"]["burstiness"] > 0.3


def test_the_limit_holds_on_a_disk_that_only_commits_every_five_seconds():
    rng = random.Random(1)
    times = [commit * 5 + 1 + write / 1000 for commit in range(120) for write in range(3)]
    load = [ForegroundRequest(time, rng.randrange(4 * TB), 4096, is_write=True) for time in times]
    outcome, slowdown = run(load, seconds=600)
    assert slowdown <= 0.07
    assert outcome.scrub_bytes_per_second > 25 * MB


def lone_requests(times):
    rng = random.Random(1)
    return [ForegroundRequest(time, rng.randrange(4 * TB), 4096) for time in times]


def test_the_limit_holds_on_a_disk_with_one_request_in_45_seconds():
    outcome, slowdown = run(lone_requests(range(1, 4500, 45)), seconds=4500)
    assert slowdown <= 0.07
    assert outcome.scrub_bytes_per_second > 5 * MB
    assert outcome.report["estimated_slowdown"] < 0.15


def test_stray_requests_leave_a_disk_idle_and_its_slowdown_unknown():
    scenario = Scenario(lambda: lone_requests([1, 200, 400]), HardDiskTiming, 800)
    auto, flat_out = (simulate(scenario, name) for name in ("auto", "none"))
    assert auto.scrub_bytes_per_second > 0.9 * flat_out.scrub_bytes_per_second
    assert auto.report["estimated_slowdown"] is None


def test_auto_stops_short_of_a_periodic_request():
    policies = []
    for seed in range(1, 13):  # One request at a time is where the estimate is noisiest.
        rng = random.Random(seed)
        load = [ForegroundRequest(index / 10, rng.randrange(TB), 4096) for index in range(1200)]
        outcome, slowdown = run(load, timing=lambda: HardDiskTiming(TB))
        assert slowdown <= 0.07
        policies.append(outcome.report["policy"])
    assert policies.count("body") > len(policies) / 2


@pytest.mark.parametrize("load", [[], make_load("even", 2, seed=1)])
def test_an_idle_disk_is_read_at_full_speed(load):
    scenario = Scenario(lambda: load, HardDiskTiming, 100)
    auto, flat_out = (simulate(scenario, name).scrub_bytes_per_second for name in ("auto", "none"))
    assert auto > 0.95 * flat_out


def test_a_disk_that_is_never_idle_gets_a_little_and_says_why():
    rng = random.Random(1)
    load = [
        ForegroundRequest(index * 0.004, 0, 4096, False, rng.uniform(0.001, 0.006))
        for index in range(15000)
    ]
    outcome, slowdown = run(load, seconds=60)
    assert outcome.scrub_bytes_per_second > 0
    assert slowdown <= 0.07
    assert outcome.report["note"] == NEVER_IDLE


@pytest.mark.parametrize("ok", [False, True])
def test_a_failed_or_stalled_read_is_not_charged(ok):
    disk = VirtualDisk(make_load("even", 120, seed=1), HardDiskTiming())
    throttle = Throttle("auto", 0.07, 0.0, disk.counters())
    size, started = wait_for_leave(disk, throttle, MIB, 20), disk.now
    disk.background(0, size, service_seconds=7.0)
    throttle.account(size, started, disk.now, ok, disk.counters())
    assert wait_for_leave(disk, throttle, MIB, disk.now + 15)
    assert throttle.status().estimated_slowdown < 0.07


def test_grace_lets_a_nearly_idle_disk_be_read_at_almost_full_speed():
    scenario = Scenario(lambda: lone_requests(range(1, 300, 5)), HardDiskTiming, 300)
    alone, flat_out, default = (simulate(scenario, name) for name in (None, "none", "auto"))
    strict = simulate(scenario, "auto", 0.07)
    assert default.scrub_bytes_per_second > 0.9 * flat_out.scrub_bytes_per_second
    assert (default.mean_response_seconds - alone.mean_response_seconds) / 5 < 0.005
    assert strict.slowdown(alone) <= 0.07 < default.slowdown(alone)


@pytest.mark.parametrize(("policy", "first_bytes"), [("auto", 16 * KIB), ("tail", 128 * KIB)])
def test_auto_seeks_with_a_small_read(policy, first_bytes):
    disk = VirtualDisk(make_load("long-tailed", 120, seed=1), HardDiskTiming())
    throttle = Throttle(policy, 0.15, 0.0, disk.counters())
    wait_for_leave(disk, throttle, 0, 30)
    size, started = wait_for_leave(disk, throttle, MIB, 120), disk.now
    assert size == first_bytes
    disk.background(0, size)
    throttle.account(size, started, disk.now, True, disk.counters())
    assert throttle.allowed_bytes(MIB) >= 64 * KIB
    assert throttle.allowed_bytes(MIB, seeks=True) == first_bytes


def test_an_unwatched_hour_is_no_idle_period_and_earns_no_windfall():
    throttle = Throttle("auto", 0.07, 0.0, Counters())
    throttle.observe(HOUR, Counters())
    assert throttle.allowed_bytes(MIB) == 0
    now, counters = 2 * HOUR, Counters(10**6, 8 * 10**6, 10**7, in_flight=8)
    throttle.observe(now, counters)
    assert throttle.report()["idle"]["periods"] == 0
    for _ in range(200):
        throttle.observe(now := now + 0.01, counters)
    reads = 0
    while throttle.allowed_bytes(MIB):
        counters = counters._replace(read_sectors=counters.read_sectors + 2048)
        throttle.account(MIB, now, now := now + 0.02, True, counters)
        reads += 1
    assert reads <= 1


def test_the_grace_returns_soon_after_a_heavy_load_has_left():
    budget = SlowdownBudget(0.07, 0.0, grace=0.005)
    for second in range(1000):
        budget.record(second, 0.5 if second < 700 else 0.0, 0.0, lasting_seconds=0.1)
    assert budget.top_up > 0.004


def test_credit_does_not_pile_up():
    budget = SlowdownBudget(0.07, 0.0)
    for second in range(86400 // 8):
        budget.record(second, 1.0, 0.0, lasting_seconds=0.1)
    assert budget.balance_seconds < 0.07 * 61
