"""What the foreground did in a spell of a second or so, and a bounded history of such spells."""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from operator import add
from typing import NamedTuple, Self

from scrubd.policy.throttle.foreground import ForegroundTotals
from scrubd.units import KIB

# About a quarter of an hour of a busy disk: enough to measure a noisy load to a point or two.
MAX_SPELLS = 400
# Past this many, neighbours are joined in pairs, so that the history reaches further back.
_SINGLE_SPELLS, _SINGLE_BASELINES, _JOINED_SECONDS = 40, 4, 2.0
# A load has changed if a trait of its last spells is off by this factor, and by this many
# standard errors. Both are large, so that a load which is merely erratic keeps its history.
_CHANGE_FACTOR, _CHANGE_ERRORS = 1.6, 5.0
_RECENT_SPELLS, _RECENT_BASELINES = 8, 4
# A spell has stalled if it is this many times as slow as most, and by more than a few seeks.
_STALL_FACTOR, _USUAL_SHARE, _LEAST_STALL_SECONDS = 3, 0.85, 0.1


class Role(IntEnum):
    """How a spell stood to our reads."""

    EXPOSED = 0  # To our reads, or to what they left behind.
    STOOD_BACK = 1
    BETWEEN_INSTALMENTS = 2


class Spell(NamedTuple):
    """A stretch of the foreground's work. One that is not `exposed` to our reads is a baseline."""

    seconds: float
    reads: float
    writes: float
    flushes: float
    moved_bytes: float
    response_seconds: float
    # Requests times their rate, which queueing follows.
    crowding: float
    # How often we took the disk from the foreground, and the delay that the model saw in it.
    visits: float = 0.0
    modelled_seconds: float = 0.0
    allowed_seconds: float = 0.0  # The delay that the bound then in force allowed.
    role: Role = Role.BETWEEN_INSTALMENTS
    clipped_requests: float = 0.0  # See `clipping`.
    clipped_seconds: float = 0.0

    @classmethod
    def between(cls, seconds: float, before: ForegroundTotals, after: ForegroundTotals) -> Self:
        done = ForegroundTotals(*(new - old for old, new in zip(before, after, strict=True)))
        return cls(seconds, *done, (done.reads + done.writes) ** 2 / seconds)

    @property
    def requests(self) -> float:
        return self.reads + self.writes

    @property
    def exposed(self) -> bool:
        return self.role is Role.EXPOSED

    def joined(self, other: "Spell") -> "Spell":
        return Spell._make(map(add, self, other))._replace(role=self.role)

    def cut_to(self, seconds: float) -> "Spell":
        share = min(1.0, seconds / self.seconds)
        return Spell._make(amount * share for amount in self)._replace(role=self.role)


def append_spell(history: list[Spell], spell: Spell) -> None:
    last = history[-1] if len(history) > _SINGLE_SPELLS else None
    # A short stand-back keeps its few baselines apart, so that their scatter can be seen.
    run = history[-1 if spell.exposed else -_SINGLE_BASELINES :]
    if last and last.seconds < _JOINED_SECONDS and all(each.role is spell.role for each in run):
        history[-1] = last.joined(spell)
    else:
        history.append(spell)
        del history[:-MAX_SPELLS]


def without_stalls(spells: Sequence[Spell]) -> list[Spell]:
    """Less the odd spell, of either role, in which the drive or the host stood still."""
    means = sorted(spell.response_seconds / spell.requests for spell in spells)
    most = _STALL_FACTOR * means[int(_USUAL_SHARE * (len(means) - 1))]
    return [s for s in spells if s.response_seconds <= max(most * s.requests, _LEAST_STALL_SECONDS)]


# What our reads cannot much alter.
_TRAITS: tuple[Callable[[Spell], float], ...] = (
    lambda spell: spell.requests / spell.seconds,
    lambda spell: 4 * KIB + spell.moved_bytes / spell.requests,
    lambda spell: 0.25 + spell.writes / spell.requests,
)


def spells_of_a_new_load(history: Sequence[Spell]) -> list[Spell] | None:
    """The last few spells, if the load in them is not the load of those before."""
    if any(_has_shifted(list(map(trait, history)), _RECENT_SPELLS) for trait in _TRAITS):
        return list(history[-_RECENT_SPELLS // 2 :])
    baselines = [spell for spell in history if not spell.exposed]
    # The counters show whole milliseconds.
    responses = [(spell.response_seconds + 0.001) / spell.requests for spell in baselines]
    return baselines[-1:] if _has_shifted(responses, _RECENT_BASELINES) else None


def _has_shifted(values: list[float], recent: int) -> bool:
    if len(values) < recent * 1.5:
        return False
    logs = list(map(math.log, values))
    parts = logs[:-recent], logs[-recent:]
    means = [sum(part) / len(part) for part in parts]
    shift = abs(means[0] - means[1])
    if shift < math.log(_CHANGE_FACTOR):
        return False
    squares = sum((x - mean) ** 2 for part, mean in zip(parts, means, strict=True) for x in part)
    variance = squares / (len(logs) - 2) * sum(1 / len(part) for part in parts)
    return shift**2 > _CHANGE_ERRORS**2 * variance
