"""The throttle on timed lab drives, with slowdown measured by the foreground process.

Each round runs a few drives side by side for two minutes; more would compete for two cores.
"""

from statistics import fmean

from scrubd.cli.output import print_table
from scrubd.units import MB
from tests.bench.paired import Run, run_side_by_side
from tests.lab import unavailable_reason

SECONDS = 120
SEEDS = (1, 2, 3)
TARGET_MB_PER_SECOND = {"even": 25, "long-tailed": 70, "runs": 100}
TUNED_WAIT_MS = {"even": 170, "long-tailed": 100, "runs": 60}
REFERENCE_LOADS = tuple(TARGET_MB_PER_SECOND)
FIXED_RATES = [f"--throttle none --max-rate {rate}MB/s" for rate in (1, 1.5, 2)]
TIGHT, AUTO, LOOSE = (f"--max-slowdown {percent}%" for percent in (3, 7, 15))
IN_SEQUENCE = "--order sequential"  # As the tuned wait reads.
LIMITS = {TIGHT: 0.03, AUTO: 0.07, IN_SEQUENCE: 0.07, LOOSE: 0.15}
UNTHROTTLED = "--throttle none"
# Loads under which the scrubber does little but wait.
WAITING_LOADS = ("stream", "fio-random", "fio-stream")


def _rounds():
    for seed in SEEDS:
        tuned = [Run(load, seed, f"wait {wait} ms") for load, wait in TUNED_WAIT_MS.items()]
        yield [Run(load, seed, AUTO) for load in REFERENCE_LOADS] + tuned
    yield [Run(load, 1, peer) for load in REFERENCE_LOADS for peer in ("dd", *FIXED_RATES)]
    yield [Run(load, 1, peer) for load in REFERENCE_LOADS for peer in ("badblocks", TIGHT)]
    yield [Run(load, 1, LOOSE) for load in REFERENCE_LOADS]
    yield [Run(load, 1, IN_SEQUENCE) for load in REFERENCE_LOADS]
    for seed in SEEDS[:2]:
        yield [Run(load, seed, AUTO) for load in ("stream", "fsync", "changing")]
    fio = [Run(load, seed, AUTO) for load in ("fio-random", "fio-stream") for seed in SEEDS[:2]]
    yield fio + [Run(None, 0, reader) for reader in ("dd", UNTHROTTLED, AUTO)]


def _percent(fraction):
    return "-" if fraction is None else f"{fraction:.1%}"


def _print_runs(results):
    print_table(
        ["load", "seed", "scrubber", "MB/s", "slowdown", "estimate", "p99 rise", "CPU"],
        [
            [
                run.load or "idle",
                run.seed or "-",
                run.scrubber,
                f"{result.bytes_per_second / MB:.1f}",
                *map(_percent, (result.slowdown, result.estimate, result.p99_rise)),
                _percent(result.cpu_share),
            ]
            for run, result in results.items()
        ],
    )
    print(flush=True)


def _rate_checks(results):
    dd_rate = results[Run(None, 0, "dd")].bytes_per_second
    for load, target in TARGET_MB_PER_SECOND.items():
        rate = fmean(results[Run(load, seed, AUTO)].bytes_per_second for seed in SEEDS)
        shown = f"{rate / MB:.1f} ({rate / dd_rate:.2f} of dd)"
        yield f"{load}: mean MB/s", shown, f">= {target}", rate >= target * MB
        fixed = [results[Run(load, 1, flags)] for flags in FIXED_RATES]
        # If every rung is over the limit, the lowest stands in, which flatters the fixed rate.
        best = max([fixed[0], *(each for each in fixed if each.slowdown <= 0.07)])
        times = rate / best.bytes_per_second
        yield f"{load}: times the best fixed rate", f"{times:.0f}", ">= 10", times >= 10


def _checks(results):
    yield from _rate_checks(results)
    throttled = {run: each for run, each in results.items() if run.load and run.scrubber in LIMITS}
    for limit in sorted(set(LIMITS.values())):
        worst = max(
            each.slowdown for run, each in throttled.items() if LIMITS[run.scrubber] == limit
        )
        yield "worst slowdown", _percent(worst), f"<= {limit:.0%}", worst <= limit
    error = max(abs(each.estimate - each.slowdown) for each in throttled.values())
    yield "worst error of the estimate", f"{error * 100:.1f} points", "<= 3", error <= 0.03
    auto, flat_out = (results[Run(None, 0, name)].bytes_per_second for name in (AUTO, UNTHROTTLED))
    yield "idle disk: auto / none", f"{auto / flat_out:.3f}", ">= 0.95", auto >= 0.95 * flat_out
    cpu = max(each.cpu_share for run, each in throttled.items() if run.load in WAITING_LOADS)
    yield "CPU while waiting", _percent(cpu), "< 2%", cpu < 0.02


def main():
    if reason := unavailable_reason():
        print(f"cannot run: {reason}")
        return False
    results = {}
    for runs in _rounds():
        finished = run_side_by_side(runs, SECONDS)
        _print_runs(finished)
        results |= finished
    checks = list(_checks(results))
    print_table(
        ["measure", "value", "target", ""],
        [[*check[:3], "ok" if check[3] else "MISSED"] for check in checks],
    )
    return all(check[3] for check in checks)
