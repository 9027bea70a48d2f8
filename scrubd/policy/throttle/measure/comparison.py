"""The delay in the exposed spells: their response time, less what the baselines foretell.

A request is first taken to cost the baselines' mean. Spells differ in their mix, though: one
holds a flush and the next does not. So each trait that clearly explains part of the baselines'
scatter adjusts the forecast too.
"""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter, mul
from typing import NamedTuple

from scrubd.policy.throttle.foreground import RESOLUTION_SECONDS
from scrubd.policy.throttle.measure.spells import Role, Spell
from scrubd.units import MINUTE

MIN_BASELINES = 3  # Fewer say nothing of their own scatter.
_NEAR_SPELLS = 6  # Baselines count on either side of a turn of reading, this many deep.
_VAGUE_ALLOWANCES = 2  # A margin of this many times the allowed delay is as good as no figure.
_TRAITS = tuple(map(attrgetter, ("flushes", "moved_bytes", "reads", "writes", "crowding")))
_CLEAR_ERRORS = 2.5  # How many standard errors a trait's effect must reach.
_LEAST_FREEDOM = 4  # With fewer baselines to spare, some trait would fit them by chance.
# Of the delay, a share that may escape us whatever the number of spells, by outlasting a washout.
_ESCAPING_SHARE = 0.05
_ROUNDING_VARIANCE = RESOLUTION_SECONDS**2 / 6  # Of the difference of two truncated counters.
NORMAL_95 = 1.645  # The one-sided 95% point of the normal distribution.
_SHORTEST_VERDICT_SECONDS = 5 * MINUTE  # The bound is on the mean over minutes.
_TRIFLING_SECONDS = 0.1  # A few seeks. On a very light load, one alone is past any percentage.


class Measurement(NamedTuple):
    """Totals over the time spent scrubbing, standing back included."""

    seconds: float
    response_seconds: float
    delay_seconds: float
    margin_seconds: float  # How far the true delay may lie below, with 95% confidence.
    modelled_seconds: float
    visits: float
    allowed_seconds: float
    requests: float
    margin_above_seconds: float = 0.0  # And how far above.
    writes: float = 0.0
    baseline_seconds: float = 0.0

    @property
    def rough(self) -> bool:
        """Whether the margin is too wide to hold the bound by."""
        return self.margin_above_seconds > self.allowed_seconds / 2

    @property
    def vague(self) -> bool:
        return self.margin_seconds > _VAGUE_ALLOWANCES * self.allowed_seconds

    @property
    def exceeds_bound(self) -> bool:
        surely_seconds = self.delay_seconds - self.margin_seconds - _TRIFLING_SECONDS
        return self.seconds >= _SHORTEST_VERDICT_SECONDS and surely_seconds > self.allowed_seconds

    @property
    def slowdown(self) -> float:
        return self._slowdown(self.delay_seconds)

    @property
    def slowdown_high(self) -> float:
        return self._slowdown(self.delay_seconds + self.margin_above_seconds)

    @property
    def delay_rate(self) -> float:
        return max(0.0, self.delay_seconds) / self.seconds

    @property
    def delay_rate_high(self) -> float:
        highest_seconds = self.delay_seconds + self.margin_above_seconds
        return min(max(0.0, highest_seconds), self.response_seconds) / self.seconds

    def _slowdown(self, delay_seconds: float) -> float:
        undelayed_seconds = max(self.response_seconds - delay_seconds, RESOLUTION_SECONDS)
        return max(0.0, delay_seconds) / undelayed_seconds


def compare_spells(history: Sequence[Spell]) -> Measurement | None:
    """None until there are spells enough of both kinds."""
    spells = _near_our_reads(history)
    weights = [0.0 if spell.exposed else 1 / spell.requests for spell in spells]
    baselines = sum(map(bool, weights))
    visits = sum(spell.visits for spell in spells)
    if baselines < MIN_BASELINES or not visits:
        return None
    exposed = [spell.exposed for spell in spells]
    requests = [spell.requests for spell in spells]
    exposed_requests = sum(map(mul, requests, exposed))
    baseline_requests = sum(requests) - exposed_requests

    def centred(amounts: list[float]) -> list[float]:
        mean = (sum(amounts) - sum(map(mul, amounts, exposed))) / baseline_requests
        return [amount - mean * count for amount, count in zip(amounts, requests, strict=True)]

    def weighed(first: list[float], second: list[float]) -> float:
        return math.fsum(map(mul, map(mul, first, second), weights))

    excess = centred([spell.response_seconds - spell.modelled_seconds for spell in spells])
    # The variance of the forecast, in units of one request's.
    freedom, leverage = baselines - 1, exposed_requests**2 / baseline_requests
    used: list[list[float]] = []
    for trait in _TRAITS:
        amounts = centred(list(map(trait, spells)))
        for other in used:  # Traits go together, and what one has explained is not for the next.
            amounts = _less(amounts, weighed(amounts, other) / weighed(other, other), other)
        spread, together = weighed(amounts, amounts), weighed(amounts, excess)
        # More of anything cannot make requests quicker. If it seems to, the load is one that
        # sends more when served faster, and adjusting for that would explain our delay away.
        if freedom <= _LEAST_FREEDOM or together <= 0 or spread < 1e-6:
            continue
        explained = together**2 / spread
        if explained * (freedom - 1) > _CLEAR_ERRORS**2 * (weighed(excess, excess) - explained):
            excess = _less(excess, together / spread, amounts)
            used.append(amounts)
            leverage += sum(map(mul, amounts, exposed)) ** 2 / spread
            freedom -= 1

    unseen_seconds = sum(map(mul, excess, exposed))
    variance = max(
        weighed(excess, excess) / freedom,
        _variance_between_runs(spells, excess),
        _ROUNDING_VARIANCE * baselines / baseline_requests,
    )
    # The exposed spells may hold rare, slow work of a kind that no baseline has met. That can
    # only pass for delay, never hide it, so it widens the margin below alone.
    scatter = sum(
        (amount - unseen_seconds * spell.visits / visits) ** 2
        for spell, amount in zip(spells, excess, strict=True)
        if spell.exposed
    )
    # A few spells fit any price, so their scatter alone would show no doubt.
    scatter += (unseen_seconds / sum(bool(spell.visits) for spell in spells)) ** 2
    own_scatter = variance * exposed_requests + _ROUNDING_VARIANCE * visits
    margin_seconds, margin_above_seconds = (
        math.sqrt(_student_95(freedom) ** 2 * variance * leverage + NORMAL_95**2 * exposed_scatter)
        for exposed_scatter in (max(scatter, own_scatter), own_scatter)
    )
    modelled_seconds = sum(spell.modelled_seconds for spell in spells)
    scrubbing = [spell for spell in history if spell.role is not Role.BETWEEN_INSTALMENTS]
    return Measurement(
        sum(spell.seconds for spell in scrubbing),
        sum(spell.response_seconds for spell in scrubbing),
        modelled_seconds + unseen_seconds,
        margin_seconds,
        modelled_seconds,
        visits,
        sum(spell.allowed_seconds for spell in scrubbing),
        sum(spell.requests for spell in scrubbing),
        math.hypot(margin_above_seconds, _ESCAPING_SHARE * (modelled_seconds + unseen_seconds)),
        sum(spell.writes for spell in scrubbing),
        sum(spell.seconds for spell in spells if not spell.exposed),
    )


def _less(amounts: list[float], times: float, others: list[float]) -> list[float]:
    return [amount - times * other for amount, other in zip(amounts, others, strict=True)]


def _near_our_reads(history: Sequence[Spell]) -> list[Spell]:
    """Without the middle of a long stand-back: by then, the load may have drifted."""
    near: list[Spell] = []
    runs = [(exposed, list(run)) for exposed, run in groupby(history, attrgetter("exposed"))]
    for index, (exposed, run) in enumerate(runs):
        first = len(run) if exposed else _NEAR_SPELLS * (index > 0)
        last = _NEAR_SPELLS * (index < len(runs) - 1)
        near += run[:first] + run[max(first, len(run) - last) :]
    return near


def _variance_between_runs(spells: Sequence[Spell], excess: list[float]) -> float:
    """Larger than that between single baselines where a load has moods that outlast a spell."""
    terms = []
    for exposed, run in groupby(zip(spells, excess, strict=True), lambda pair: pair[0].exposed):
        if not exposed:
            members, amounts = zip(*run, strict=True)
            terms.append(sum(amounts) ** 2 / sum(spell.requests for spell in members))
    return float(sum(terms) / max(1, len(terms) - 1))


def _student_95(freedom: int) -> float:
    """The 95% point of Student's t, to within 1% from two degrees of freedom up."""
    return NORMAL_95 + 1.52 / (freedom - 0.8)
