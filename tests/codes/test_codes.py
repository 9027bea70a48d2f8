import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scrubd.codes.mds import MdsCode
from scrubd.codes.schemes import SCHEMES, scheme_within
from scrubd.codes.xor_codes import column_diagonal_parity, interleaved_parity, single_parity
from scrubd.errors import UsageError

CODES = [
    single_parity(16, 4),
    interleaved_parity(16, 4),
    column_diagonal_parity(5),
    MdsCode(8, 2, 2),
]


def lost_after_decoding(code, erased):
    rows = code.data_blocks + code.parity_blocks
    whole = np.random.default_rng(len(erased)).integers(0, 256, (rows, 64), np.uint8)
    code.encode(whole)
    damaged = whole.copy()
    damaged[list(erased)] ^= 0x5A
    lost = code.decode(damaged, set(erased))
    assert {row for row in range(rows) if (damaged[row] != whole[row]).any()} == lost
    assert lost == code.beyond_repair(set(erased))
    return lost


@given(st.sampled_from(CODES), st.sets(st.integers(0, 19), max_size=9))
def test_a_row_is_either_rebuilt_exactly_or_declared_lost(code, erased):
    assert lost_after_decoding(code, erased) <= erased


@given(st.sets(st.integers(0, 130), min_size=4, max_size=4))
def test_mds_rebuilds_any_three_rows_and_no_four(rows):
    assert lost_after_decoding(MdsCode(128, 3), sorted(rows)[1:]) == set()
    assert lost_after_decoding(MdsCode(128, 3), rows) == rows


def test_single_parity_fails_on_neighbours_and_interleaved_on_a_column():
    assert lost_after_decoding(CODES[0], {0, 1, 4, 8}) == {0, 1}
    assert lost_after_decoding(CODES[1], {0, 1, 2, 3, 4}) == {0, 4}


@pytest.mark.parametrize("prime", [5, 7])
def test_cdp_rebuilds_any_two_of_its_disks(prime):
    side = prime - 1
    for disks in itertools.combinations(range(prime + 1), 2):
        erased = {disk * side + row for disk in disks for row in range(side)}
        assert lost_after_decoding(column_diagonal_parity(prime), erased) == set()


def test_cdp_has_the_diagonals_of_the_papers_table_2():
    segment = np.zeros((24, 16), np.uint8)
    segment[:16] = np.eye(16)
    column_diagonal_parity(5).encode(segment)
    # Diagonal 0 is s0, s11, s14 and p1, which is s1, s5, s9 and s13.
    assert np.flatnonzero(segment[20]).tolist() == [0, 1, 5, 9, 11, 13, 14]


def test_hybrid_is_mds_on_the_first_tenth_only():
    hybrid = scheme_within("hybrid")
    assert [hybrid.code_for(index, 100).beyond_repair({0, 1}) for index in (9, 10)] == [
        set(),
        {0, 1},
    ]


@pytest.mark.parametrize("overhead", [0.026, 0.03, 0.25])
@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_fits_its_overhead(name, overhead):
    scheme = scheme_within(name, overhead)
    assert scheme.is_valid and scheme.parity_blocks / scheme.data_blocks < overhead


def test_an_overhead_too_small_for_parity_is_refused():
    with pytest.raises(UsageError, match=r"from 1\.4% to 25%"):
        scheme_within("mds", 0.01)
