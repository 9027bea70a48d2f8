"""When to stand back, and what the comparison says about the model's prices.

Time is cut into spells where an idle period begins, by the same rule whether we read or not. A
turn of reading lasts a random time, or until the budget runs out; then we stand back for a random
few seconds, and on until the next turn can be paid for. So a budget that pays for a third of the
idle periods is spent in runs of them, which a drive's cache makes far cheaper than single visits.
"""

import random
from collections.abc import Iterable, Sequence

from scrubd.policy.throttle.foreground import ForegroundTotals
from scrubd.policy.throttle.measure.clipping import Clipper, compare_clipped, sharpened
from scrubd.policy.throttle.measure.comparison import MIN_BASELINES, Measurement, compare_spells
from scrubd.policy.throttle.measure.correction import (
    SEEKING_SECONDS,
    correction_for,
    model_knows,
)
from scrubd.policy.throttle.measure.spells import (
    Role,
    Spell,
    append_spell,
    spells_of_a_new_load,
    without_stalls,
)
from scrubd.units import MINUTE

SPELL_SECONDS = 1.0  # Long beside a request, and short beside a change of load.
_STAND_BACK_SECONDS, _TURN_SCALES = (3.0, 6.0), (0.5, 1.5)  # Each is drawn from its range.
# The share of the time spent standing back only to measure: the most, the most where the model can
# be trusted meanwhile, the most where the bound is in no doubt, and the least.
_MOST_SHARE, _MODELLED_SHARE, _SAFE_SHARE, _LEAST_SHARE = 0.35, 0.15, 0.06, 0.03
_SAFE_ALLOWANCES = 0.8  # An upper limit under this much of the allowance leaves no doubt.
# Nor does a sparse load, such as a journal's commits: a few requests, seconds apart. Meeting one of
# our reads costs those no more than its length and a full seek.
_SPARSE_SECONDS, _BURST_REQUESTS, _COLLISION_SECONDS = 4.0, 16, 0.02
# The margin to reach in this long: a share of the response time, or a delay for each second.
_SHARPEN_SECONDS, _WANTED_SLOWDOWN, _WANTED_DELAY_RATE = 5 * MINUTE, 0.012, 0.0005
_FEWEST_BASELINE_SECONDS = 25.0  # In less, a load may not have shown how much it varies.
# Our reads can harm requests that come after them, as when a stream runs out of read-ahead. So the
# start of each stand-back counts as exposed. Where the model misses much of the delay, such harm is
# the likely cause, and both the stand-back and this share of it are doubled.
_WASHOUT_SHARE, _MOST_WASHOUT_SECONDS = 0.18, 8.0
# Comparing takes time, and one more spell moves a long history little.
_NEWS_SHARE, _NEWS_SPELLS_IN_A_WAIT = 0.03, 3
_LONG_WAIT_SECONDS = 6.0
# Time between instalments is no random sample, so it must never outweigh the spells that are.
MAX_REST_SPELLS, _REST_SPELL_SECONDS = 6, 10.0


class OuterLoop:
    """Fed the foreground's totals and the model's delays, it corrects the price of a visit."""

    def __init__(self, now: float, seed: int) -> None:
        self.standing_back = False
        self.measurement: Measurement | None = None
        self.correction_seconds = 0.0  # To add to the model's price of each visit.
        self.spell_began = self.turn_began = now
        self.turn_scale = 0.0  # Random, so that turns cannot keep step with a load's own period.
        self._random = random.Random(seed)
        self._history: list[Spell] = []
        self._sharpest: Measurement | None = None  # Of the plain and the clipped comparison.
        self._uncompared = 0
        self._totals, self.clipper = ForegroundTotals(), Clipper()
        self._visits, self._modelled_seconds = 0, 0.0
        self._stand_until = self._washout_until = now
        self._last_stand_seconds = 0.0
        self._stood_seconds = 0.0  # What the last stand-back took, not counting any saving up.
        self._caution = 1

    @property
    def spells(self) -> list[Spell]:
        return list(self._history)

    @property
    def model_applies(self) -> bool:
        return all(map(model_knows, filter(None, (self.measurement, self._sharpest))))

    def recall(self, spells: Sequence[Spell], correction_seconds: float) -> None:
        self._history, self.correction_seconds = list(spells), correction_seconds
        self._take_up()

    def add_baselines(self, spells: Iterable[Spell]) -> None:
        """Take spells in which nobody was scrubbing."""
        self._history += [spell.cut_to(_REST_SPELL_SECONDS) for spell in spells][-MAX_REST_SPELLS:]
        self._take_up()

    def note(self, visits: int, modelled_seconds: float) -> None:
        self._visits += visits
        self._modelled_seconds += modelled_seconds

    def drop_spell(self, now: float, totals: ForegroundTotals) -> None:
        self.spell_began, self._totals = now, totals
        self.clipper.take()
        self._visits, self._modelled_seconds = 0, 0.0

    def end_spell(
        self, now: float, totals: ForegroundTotals, max_slowdown: float, grace: float
    ) -> float | None:
        """If this shows that the load has changed, returns for how long it has been the new one."""
        spell = Spell.between(now - self.spell_began, self._totals, totals)
        if not spell.requests:
            return None
        allowed = spell.response_seconds * max_slowdown / (1 + max_slowdown)
        spell = spell._replace(allowed_seconds=max(allowed, grace * spell.seconds))
        requests, seconds = self.clipper.take()
        spell = spell._replace(clipped_requests=requests, clipped_seconds=seconds)
        if self.standing_back and now - spell.seconds / 2 >= self._washout_until:
            spell = spell._replace(role=Role.STOOD_BACK)
        else:
            visits, modelled = self._visits, self._modelled_seconds
            spell = spell._replace(visits=visits, modelled_seconds=modelled, role=Role.EXPOSED)
        append_spell(self._history, spell)
        self.drop_spell(now, totals)
        self._uncompared += 1
        fewest = _NEWS_SPELLS_IN_A_WAIT * (self.waits_long(now) and self.measurement is not None)
        if self._uncompared <= max(_NEWS_SHARE * len(self._history), fewest):
            return None
        return self._compare()

    def choose(self, now: float, allowed_rate: float, *, broke: bool, saved_up: bool) -> None:
        """Decide whether to read in the next spell. `allowed_rate` is delay for each second."""
        if self.standing_back:
            if now >= self._stand_until:
                self._stood_seconds = self._stood_seconds or now - self.turn_began
                if saved_up:
                    self.read_on(now)
            return
        share = self.share(allowed_rate)
        turn_seconds = self.turn_scale * self._stood_seconds * (1 - share) / share
        if broke or now - self.turn_began >= turn_seconds:
            self._stand_back(now)
            if self._is_sparse(allowed_rate):  # One of its long spells is enough at a time.
                self._stand_until = self._washout_until = now

    def waits_long(self, now: float) -> bool:
        """Whether this stand-back is for saving up, and may last. It must then cost little CPU."""
        return self.standing_back and now - self.turn_began > _LONG_WAIT_SECONDS

    def read_on(self, now: float) -> None:
        """End the stand-back."""
        self._last_stand_seconds = now - self.turn_began
        self._stood_seconds = self._stood_seconds or self._last_stand_seconds
        self.standing_back, self.turn_began = False, now

    def share(self, allowed_rate: float) -> float:
        """Of the time, to stand back for the measurement's sake."""
        found = self._sharpest
        if self._is_sparse(allowed_rate):
            return _LEAST_SHARE if found else _SAFE_SHARE
        most = _MOST_SHARE
        if not found or found.vague:
            return most
        if found.delay_rate_high < _SAFE_ALLOWANCES * allowed_rate:
            most = _SAFE_SHARE
        elif self.model_applies:
            most = _MODELLED_SHARE
        wanted = max(_WANTED_SLOWDOWN * found.response_seconds, _WANTED_DELAY_RATE * found.seconds)
        needed_seconds = found.baseline_seconds * (found.margin_above_seconds / wanted) ** 2
        needed_seconds = max(needed_seconds, _FEWEST_BASELINE_SECONDS)
        share = needed_seconds / max(found.seconds, _SHARPEN_SECONDS) / (1 - _WASHOUT_SHARE)
        return min(max(share, _LEAST_SHARE), most)

    def _stand_back(self, now: float) -> None:
        self.standing_back, self.turn_began, self._stood_seconds = True, now, 0.0
        self.turn_scale = self._random.uniform(*_TURN_SCALES)
        seconds = self._caution * self._random.uniform(*_STAND_BACK_SECONDS)
        self._stand_until = now + seconds
        # Settled now: how long saving up takes depends on the very spells that would be chosen.
        washout = self._caution * _WASHOUT_SHARE * max(seconds, self._last_stand_seconds)
        self._washout_until = now + min(washout, _MOST_WASHOUT_SECONDS)

    def _is_sparse(self, allowed_rate: float) -> bool:
        """Whether the bound would hold even if every burst of requests met one of our reads."""
        recent = self._history[-MIN_BASELINES:]
        return bool(recent) and all(
            spell.requests <= _BURST_REQUESTS
            and spell.seconds >= _SPARSE_SECONDS
            and spell.seconds * allowed_rate >= _COLLISION_SECONDS
            for spell in recent
        )

    def _take_up(self) -> None:
        """With baselines in hand, begin by reading."""
        self._compare()
        if sum(not spell.exposed for spell in self._history) >= MIN_BASELINES:
            self._stood_seconds = _STAND_BACK_SECONDS[1]
            self.turn_scale = self._random.uniform(*_TURN_SCALES)

    def _compare(self) -> float | None:
        self._uncompared, spells = 0, self.spells
        if (recent := spells_of_a_new_load(spells)) is not None:
            spells = self._history = recent
            self._stood_seconds = self._last_stand_seconds = 0.0
            # Stay wary, but not so dear that the visits which would measure it never come.
            self.correction_seconds = min(max(0.0, self.correction_seconds), SEEKING_SECONDS)
        found = compare_spells(spells)
        if found and len(usual := without_stalls(spells)) < len(spells):
            steady = compare_spells(usual)
            # Unless they alone spoil the figure, they are queues, which may be our doing.
            sharp_seconds = min(found.allowed_seconds, found.margin_seconds / 2)
            if steady and steady.margin_seconds < sharp_seconds:
                found, spells = steady, usual
        clipped = found and compare_clipped(spells, found)
        if found and found.vague and not clipped:  # An old disturbance must not blur it for long.
            older = len(self._history) // 2
            if (later := compare_spells(spells[older:])) and not later.vague:
                found = later
                del self._history[:older]
        self.measurement = self._sharpest = found
        if found:
            if clipped:
                self.measurement, self._sharpest = sharpened(found, clipped), clipped
            self.correction_seconds = correction_for(found, self.correction_seconds, clipped)
            missed_seconds = self.correction_seconds * found.visits
            self._caution = 2 if missed_seconds > max(found.modelled_seconds, 0.0) / 2 else 1
        return sum(spell.seconds for spell in recent) if recent else None
