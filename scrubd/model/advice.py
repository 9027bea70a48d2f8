"""Which single change helps most, found by running the model again with each change made."""

from collections.abc import Iterator
from dataclasses import dataclass

from scrubd.model.arrangement import Arrangement, DiskSet
from scrubd.model.exposure import BaseRates, Exposure
from scrubd.model.priors import FORTNIGHT
from scrubd.units import format_duration

# An improvement is worth mentioning if it leaves no more than this share of the risk.
_WORTHWHILE = 0.9
_WARNING_FACTOR = 2.0
_MOST_NAMED = 3

_Change = tuple[str, str, Arrangement]


@dataclass(frozen=True)
class Advice:
    # restore, replace_missing, repair, replace_disk, finish_pass, shorten_interval or add_parity.
    action: str
    text: str
    # With this one change made.
    loss_probability_per_year: float


def advise(
    group: Arrangement, base: BaseRates, loss_probability: float, *, redundancy_known: bool
) -> tuple[Advice, ...]:
    """Faults to put right, then improvements; in each kind, the most helpful first."""
    if group.tolerated < 0:
        text = "Bring the missing members back, or restore from a backup."
        return (Advice("restore", text, 1.0),)

    def ranked(changes: Iterator[_Change]) -> list[Advice]:
        advice = (Advice(a, text, after.hazard().loss_probability()) for a, text, after in changes)
        return sorted(advice, key=lambda item: item.loss_probability_per_year)

    disks = group.disks
    cycle = min((disk.cycle_seconds for disk in disks if disk.cycle_seconds), default=FORTNIGHT)
    harm = max(disk.harm_probability for disk in disks)
    errors = base.error_events
    new = Exposure("", base.failures, errors, errors, cycle / 2, cycle / 2, cycle, False, harm)
    improvements = ranked(_improvements(group, new, redundancy_known))
    return (
        *ranked(_faults(group, new)),
        *(a for a in improvements if a.loss_probability_per_year <= _WORTHWHILE * loss_probability),
    )


def _faults(group: Arrangement, new: Exposure) -> Iterator[_Change]:
    def made_whole(part: DiskSet) -> DiskSet:
        return part._replace(disks=part.disks + (new,) * part.missing, missing=0)

    if any(part.missing for part in group.sets):
        yield "replace_missing", "Replace what is missing and rebuild.", group.with_sets(made_whole)
    disks = group.disks
    if damaged := [disk.id for disk in disks if disk.unrepaired]:
        how = "Repair" if group.tolerated else "Restore from another copy"
        repaired = group.with_disks(lambda disk: disk._replace(unrepaired=False))
        yield "repair", f"{how} the unreadable sectors on {_named(damaged)}.", repaired
    worst = max(disks, key=lambda disk: disk.failures_per_second)
    factor = worst.failures_per_second / new.failures_per_second
    if factor >= _WARNING_FACTOR:
        what = f"Replace {worst.id}"
        if worst.unrepaired and group.tolerated:  # A repair takes minutes, a new disk days.
            what = f"Repair {worst.id}, then replace it"
        text = f"{what}: it is {factor:.0f} times as likely to fail as a sound disk."
        yield "replace_disk", text, group.with_disks(lambda disk: new if disk is worst else disk)


def _improvements(group: Arrangement, new: Exposure, redundancy_known: bool) -> Iterator[_Change]:
    def scrubbed(disk: Exposure, cycle_seconds: float) -> Exposure:
        cycle = min(cycle_seconds, disk.cycle_seconds or cycle_seconds)
        return disk._replace(age_seconds=min(disk.age_seconds, cycle / 2), cycle_seconds=cycle)

    def with_parity(part: DiskSet) -> DiskSet:
        return DiskSet((*part.disks, new), part.tolerated_when_whole + 1, part.missing)

    disks = group.disks
    half = max(disk.cycle_seconds or 0.0 for disk in disks) / 2
    if stale := [d.id for d in disks if d.cycle_seconds is None or d.age_seconds > d.cycle_seconds]:
        fresh = group.with_disks(lambda disk: scrubbed(disk, disk.cycle_seconds or FORTNIGHT))
        yield "finish_pass", f"Finish a pass over {_named(stale)}, and keep scrubbing.", fresh
    elif group.tolerated and half >= group.quickest_pass_seconds:
        text = f"Complete a pass every {format_duration(half)}, twice as often as now."
        yield "shorten_interval", text, group.with_disks(lambda disk: scrubbed(disk, half))
    if any(part.missing for part in group.sets):
        return
    if not redundancy_known:
        text = "Declare this disk's redundancy in the configuration; if it has none, mirror it."
    elif len(group.sets) > 1 or len(disks) == group.tolerated + 1:
        text = "Add another copy."
    else:
        text = "Add a parity disk."
    yield "add_parity", text, group.with_sets(with_parity)


def _named(ids: list[str]) -> str:
    ids = list(dict.fromkeys(ids))
    more = len(ids) - _MOST_NAMED
    return ", ".join(ids[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
