"""Layouts against pictures like those in md(4). The guest suite checks them against the kernel."""

import pytest

from scrubd.policy.raid_layout import NotData, RaidLayout

CHUNK = 4096
NEAR_2, FAR_2, OFFSET_2 = 0x102, 0x201, 0x10201
# One row of chunks per "/", one disk per word; P is parity.
PICTURES = [
    ("raid0", 0, "0 1 2 / 3 4 5"),
    ("raid4", 0, "0 1 P / 2 3 P"),
    ("raid5", 0, "0 1 P / 2 P 3 / P 4 5"),
    ("raid5", 1, "P 0 1 / 2 P 3 / 4 5 P"),
    ("raid5", 2, "0 1 P / 3 P 2 / P 4 5"),
    ("raid5", 3, "P 0 1 / 3 P 2 / 4 5 P"),
    ("raid6", 2, "P 0 1 P / 2 3 P P / 5 P P 4 / P P 6 7"),
    ("raid10", NEAR_2, "0 0 1 1 / 2 2 3 3"),
    ("raid10", NEAR_2, "0 0 1 / 1 2 2"),
    ("raid10", FAR_2, "0 1 2 / 3 4 5 / 2 0 1 / 5 3 4"),
    ("raid10", OFFSET_2, "0 1 2 / 2 0 1 / 3 4 5 / 5 3 4"),
]


@pytest.mark.parametrize(("level", "number", "picture"), PICTURES)
def test_layouts(level, number, picture):
    rows = [row.split() for row in picture.split("/")]
    layout = RaidLayout(level, number, len(rows[0]), CHUNK, len(rows) * CHUNK)
    cells = {(s, r * CHUNK + 7): cell for r, row in enumerate(rows) for s, cell in enumerate(row)}
    for place, cell in cells.items():
        expected = NotData.PARITY if cell == "P" else int(cell) * CHUNK + 7
        assert layout.array_offset(*place) == expected
        assert layout.check_position(*place) == (expected if level == "raid10" else place[1])
        if level == "raid10":
            twins = [other for other in cells if cells[other] == cell and other != place]
            assert layout.sources(*place) == (twins, 1)


@pytest.mark.parametrize(("level", "needed"), [("raid1", 1), ("raid5", 3), ("raid6", 2)])
def test_how_many_members_a_rebuild_takes(level, needed):
    assert RaidLayout(level, 2, 4, CHUNK, CHUNK).sources(1, 9) == ([(0, 9), (2, 9), (3, 9)], needed)


@pytest.mark.parametrize(("level", "number"), [("raid6", 18), ("raid10", 0x40201), ("linear", 0)])
def test_unfamiliar_layouts_are_unknown(level, number):
    assert RaidLayout(level, number, 4, CHUNK, 8 * CHUNK).array_offset(0, 0) is NotData.UNKNOWN
