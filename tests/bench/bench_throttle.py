"""The throttle on twin realistic lab drives, with the delay measured by the foreground process.

Each round runs a few pairs side by side; more would compete for two cores. It takes an hour,
and needs a quiet machine: the kernel threads that serve loop devices have no special priority.
"""

from pathlib import Path
from statistics import fmean

from scrubd.cli.output import print_table
from scrubd.units import MB, MIB
from tests.bench.applications import APPLICATIONS
from tests.bench.paired import FIRST_RELEASE, Run, run_side_by_side
from tests.lab import LabDrive, unavailable_reason
from tests.lab.loads import MIXED_LOADS

STEADY_SECONDS, SHORT_SECONDS = 300, 120
SEEDS = (1, 2, 3)
DEFAULT = "--throttle auto"
TIGHT, STRICT, LOOSE = (f"--max-slowdown {percent}%" for percent in (3, 7, 15))
BOUNDS = {DEFAULT: (0.07, 0.005), TIGHT: (0.03, 0), STRICT: (0.07, 0), LOOSE: (0.15, 0)}
UNTHROTTLED, FIXED = "--throttle none", "--throttle none --max-rate 2MB/s"
EVERYDAY_MB_PER_SECOND = {
    "journal": 170,
    "trickle": 160,
    "recorder": 130,
    "video": 55,
    "seeding": 22,
}
BURSTS_MB_PER_SECOND = {"even": 25, "long-tailed": 70, "runs": 100}
# Under so tight a bound, a scrubber does little but wait.
WAITING = ("--max-slowdown 0.1%", f"{FIRST_RELEASE} --max-slowdown 0.1%")
WAITING_LOADS = ("stream", "fio", "even")


def _schedulers():
    with LabDrive(MIB) as drive:
        offered = Path("/sys/block", drive.device.name, "queue/scheduler").read_text()
    return [name for name in ("none", "mq-deadline", "bfq") if name in offered]


def rounds():
    """The runs of each round, and how long it lasts."""
    for seed in SEEDS:
        for everyday, strict in (
            (("journal", "video"), ("video", "even", "long-tailed")),
            (("trickle", "recorder", "seeding"), ("runs",)),
        ):
            runs = [Run(load, seed, DEFAULT) for load in everyday]
            yield runs + [Run(load, seed, STRICT) for load in strict], STEADY_SECONDS
    for flags, more in (
        (TIGHT, [Run(load, 1, STRICT) for load in ("stream", "fsync", "changing")]),
        (LOOSE, [Run(load, 1, DEFAULT) for load in MIXED_LOADS]),
    ):
        yield [Run(load, 1, flags) for load in BURSTS_MB_PER_SECOND] + more, STEADY_SECONDS
    for scheduler in _schedulers():
        yield [Run(name, 1, DEFAULT, scheduler) for name in APPLICATIONS], STEADY_SECONDS
    yield [Run(load, 1, by) for load in WAITING_LOADS for by in WAITING], SHORT_SECONDS
    loads = [*EVERYDAY_MB_PER_SECOND, *BURSTS_MB_PER_SECOND]
    for some in (loads[::2], loads[1::2]):
        yield [Run(load, 1, peer) for load in some for peer in ("dd", FIXED)], SHORT_SECONDS
    yield [Run(None, 0, reader) for reader in ("dd", UNTHROTTLED, DEFAULT)], SHORT_SECONDS / 4


def _percent(fraction):
    return "-" if fraction is None else f"{fraction:.1%}"


def _ms(seconds):
    return "-" if seconds is None else f"{seconds * 1000:.1f}"


def print_runs(results):
    header = "load seed scheduler scrubber MB/s slowdown ms/s p99 whole measured limit"
    header += " whole-ms/s limit-ms/s CPU"
    print_table(
        header.split(),
        [
            [
                *(run.load or "idle", run.seed or "-", run.scheduler, run.scrubber),
                f"{each.bytes_per_second / MB:.1f}",
                *(_percent(each.slowdown), _ms(each.delay_rate), _percent(each.p99_rise)),
                _percent(each.whole_slowdown),
                _percent(each.pacing and each.pacing.measured_slowdown),
                _percent(each.pacing and each.pacing.measured_slowdown_high),
                _ms(each.whole_delay_rate),
                _ms(each.pacing and each.pacing.delay_seconds_per_second_high),
                f"{each.cpu_share:.2%}",
            ]
            for run, each in results.items()
        ],
    )
    print(flush=True)


def _rate_checks(results):
    for targets, flags in ((EVERYDAY_MB_PER_SECOND, DEFAULT), (BURSTS_MB_PER_SECOND, STRICT)):
        for load, target in targets.items():
            rate = fmean(results[Run(load, seed, flags)].bytes_per_second for seed in SEEDS) / MB
            yield f"{load}: mean MB/s", f"{rate:.1f}", f">= {target}", rate >= target
    auto, flat_out = (results[Run(None, 0, by)].bytes_per_second for by in (DEFAULT, UNTHROTTLED))
    yield "idle disk: auto / none", f"{auto / flat_out:.3f}", ">= 0.95", auto >= 0.95 * flat_out


def _bound_checks(throttled):
    for flags, (limit, grace) in BOUNDS.items():
        runs = [each for run, each in throttled.items() if run.scrubber == flags]
        held = sum(each.slowdown <= limit or each.delay_rate <= grace for each in runs)
        yield f"{flags}: runs within the bound", held, len(runs), held == len(runs)


def _agree(truth, slowdown, delay_rate):
    return abs(slowdown - truth[0]) <= 0.03 or abs(delay_rate - truth[1]) <= 0.001


def _measurement_checks(throttled):
    steady = [each for run, each in throttled.items() if run.load != "changing"]
    covered = near = limit_near = 0
    for each in steady:
        if (high := each.pacing.measured_slowdown_high) is not None:
            pacing, truth = each.pacing, (each.whole_slowdown, each.whole_delay_rate)
            covered += each.whole_slowdown <= high
            near += _agree(truth, pacing.measured_slowdown, pacing.delay_seconds_per_second)
            limit_near += _agree(truth, high, pacing.delay_seconds_per_second_high)
    for what, count in (
        ("true slowdown under the upper limit", covered),
        ("measurement within 3 points or 1 ms/s", near),
        ("upper limit within 3 points or 1 ms/s", limit_near),
    ):
        yield what, f"{count} of {len(steady)}", "9 in 10", count >= 0.9 * len(steady)


def print_checks(results):
    throttled = {run: each for run, each in results.items() if run.load and run.scrubber in BOUNDS}
    cpu, old_cpu = (
        sum(results[Run(load, 1, by)].cpu_share for load in WAITING_LOADS) for by in WAITING
    )
    checks = [
        *_rate_checks(results),
        *_bound_checks(throttled),
        *_measurement_checks(throttled),
        ("CPU while waiting, of 0.1.0's", f"{cpu / old_cpu:.2f}", "<= 1", cpu <= old_cpu),
    ]
    print_table(
        ["measure", "value", "target", ""],
        [[*check[:3], "ok" if check[3] else "MISSED"] for check in checks],
    )
    return all(check[3] for check in checks)


def main():
    if reason := unavailable_reason():
        print(f"cannot run: {reason}")
        return False
    results = {}
    for runs, seconds in rounds():
        print_runs(finished := run_side_by_side(runs, seconds))
        results |= finished
    return print_checks(results)
