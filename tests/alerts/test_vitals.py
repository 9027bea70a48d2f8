"""Speed and slowdown, from made-up slices of scrubbing."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from scrubd.daemon.config.settings import Config
from scrubd.daemon.disk.history import History
from scrubd.daemon.health import vitals
from scrubd.daemon.host import Host
from scrubd.policy.throttle.report import PacingReport
from scrubd.store import Store
from scrubd.units import MB


class Scrubbed:
    def __init__(self, store, monkeypatch):
        store.disks.seen("d", "/dev/sda", 10**12, 0.0)
        self._host, self._history = Host(Config(), store, lambda: None), History.load(store, "d", 0)
        self._counters = SimpleNamespace(read_sectors=0, written_sectors=0)
        monkeypatch.setattr(vitals, "read_counters", lambda *_: self._counters)
        self._gate, self._record = (
            SimpleNamespace(moved_bytes=0),
            SimpleNamespace(reading_seconds=0),
        )
        self.vitals = vitals.Vitals(self._host, self._history)

    def read(self, rate, seconds=20, others_bytes=0, **pacing):
        open_disk = SimpleNamespace(
            job=SimpleNamespace(gate=self._gate, record=self._record),
            target=SimpleNamespace(device=None, other_paths=()),
            pacing=PacingReport(policy="tail", max_slowdown=0.07, **pacing),
        )
        with self.vitals.timing(open_disk):
            self._gate.moved_bytes += rate * seconds
            self._record.reading_seconds += seconds
            self._counters.read_sectors += rate * seconds // 512
            self._counters.written_sectors += others_bytes // 512
        self.vitals.refresh(self._history)

    def finish_pass(self):
        disk = self._history.disk
        disk = replace(disk, passes_completed=disk.passes_completed + 1)
        self._history = replace(self._history, disk=disk)
        self.vitals.refresh(self._history)

    def restart(self):
        self.vitals.save()
        self.vitals = vitals.Vitals(self._host, self._history)

    @property
    def speeds(self):
        return self.vitals.speed.bytes_per_second, self.vitals.speed.usual_bytes_per_second


@pytest.fixture
def disk(tmp_path, monkeypatch):
    with Store(tmp_path) as store:
        yield Scrubbed(store, monkeypatch)


def test_speed_is_timed_on_a_quiet_disk_and_set_against_its_earlier_passes(disk):
    disk.read(150 * MB, seconds=5)
    assert disk.speeds == (None, None)
    disk.read(150 * MB)
    disk.read(10 * MB, others_bytes=50 * MB)
    disk.finish_pass()
    assert disk.speeds == (150 * MB, None)
    disk.read(30 * MB)
    assert disk.speeds == (30 * MB, 150 * MB)
    disk.finish_pass()
    disk.restart()
    assert disk.speeds == (30 * MB, 150 * MB)


def test_a_disk_with_no_counters_is_not_taken_for_quiet(disk, monkeypatch):
    monkeypatch.setattr(vitals, "read_counters", lambda *_: None)
    disk.read(10 * MB)
    assert disk.speeds == (None, None)


def test_an_exceeded_bound_stands_until_it_is_seen_to_hold_or_the_load_has_gone(disk):
    disk.read(MB, measured_slowdown=0.2, bound_exceeded=True)
    disk.read(MB)
    disk.read(MB, measured_slowdown=0.1)
    assert disk.vitals.over_bound
    disk.read(MB, measured_slowdown=0.05)
    assert not disk.vitals.over_bound
    disk.read(MB, measured_slowdown=0.2, bound_exceeded=True)
    for still in (True, False):
        disk.finish_pass()
        disk.read(MB)
        assert bool(disk.vitals.over_bound) is still
