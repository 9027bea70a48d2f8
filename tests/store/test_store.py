import sqlite3
from contextlib import closing

import pytest

from scrubd.errors import StateError
from scrubd.extents import Extent
from scrubd.policy.findings import Finding, Kind
from scrubd.store import Store, findings, schema

BAD = Finding(Kind.UNREADABLE, Extent(4096, 4096))


@pytest.fixture
def state(tmp_path):
    with Store(tmp_path) as store:
        store.disks.seen("d", "/dev/x", 1 << 30, 1.0)
        store.findings.record("d", BAD, 10.0)
    return tmp_path


def test_an_error_keeps_its_first_sighting_last_sighting_and_healing(state):
    with Store(state) as store:
        assert not store.findings.record("d", BAD, 20.0)
        store.findings.heal("d", Extent(0, 1 << 20), 30.0)
        assert store.findings.record("d", BAD, 40.0)
        times = [(f.first_seen, f.last_seen, f.healed_at) for f in store.findings.all("d")]
    assert times == [(10, 20, 30), (40, 40, None)]


def test_only_the_newest_warnings_are_kept(state, monkeypatch):
    monkeypatch.setattr(findings, "KEPT_WARNINGS_PER_KIND", 3)
    with Store(state) as store:
        for index in range(6):
            store.findings.record("d", Finding(Kind.SLOW, Extent(index, 1)), index)
        assert [f.offset_bytes for f in store.findings.all("d", tuple(Kind))] == [3, 4, 5, 4096]


def pragma(statement):
    def spoil(path):
        with closing(sqlite3.connect(path)) as connection:
            connection.execute(f"PRAGMA {statement}")

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b"not a database" * 99), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:6000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-4096] + b"\xff" * 4096), "damaged"),
        (pragma("user_version = 99"), "newer scrubd"),
        (pragma("application_id = 7"), "another program"),
    ],
)
def test_a_database_that_cannot_be_trusted_is_left_untouched(state, spoil, message):
    spoil(state / "state.db")
    before = (state / "state.db").read_bytes()
    with pytest.raises(StateError, match=message):
        Store(state)
    assert (state / "state.db").read_bytes() == before


@pytest.mark.parametrize("read_only", [True, False])
def test_older_state_is_migrated_whole(state, monkeypatch, read_only):
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "CREATE TABLE later (x)"))
    with Store(state, read_only=read_only) as store:
        assert [f.extent for f in store.findings.open("d")] == [BAD.extent]
    with closing(sqlite3.connect(state / "state.db")) as connection:
        version = connection.execute("PRAGMA user_version").fetchone()[0]
    assert version == len(schema.MIGRATIONS) - read_only


def test_a_failed_migration_changes_nothing(state, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "DELETE FROM findings; NONSENSE"))
        with pytest.raises(StateError):
            Store(state)
    with Store(state) as store:
        assert len(store.findings.open("d")) == 1
