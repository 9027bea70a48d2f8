"""Schwarz's five properties, and the fast signature against its definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scrubd.codes.schemes import PARITY_SCHEMES, scheme_within
from scrubd.codes.signature import MODULUS, joined, sign, sign_rows, updated


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= (a << bit) * (b >> bit & 1)
    for bit in range(14, 7, -1):
        product ^= (0x11D << bit - 8) * (product >> bit & 1)
    return product


def by_long_division(data):
    remainder = [*data, *bytes(8)]
    while len(remainder) > 8:
        top = remainder.pop()
        remainder[-8:] = [r ^ times(top, m) for r, m in zip(remainder[-8:], MODULUS, strict=True)]
    return bytes(remainder)


@pytest.mark.parametrize("length", [0, 1, 64, 65, 128, 1000, 4096])
def test_it_is_the_remainder_by_the_modulus(length):
    data = np.random.default_rng(length).bytes(length)
    assert sign(data) == by_long_division(data)


def test_random_blocks_spread_evenly_over_signatures():
    rows = np.random.default_rng(1).integers(0, 256, (4000, 256), np.uint8)
    signatures = sign_rows(rows)
    assert len({row.tobytes() for row in signatures}) == len(rows)
    assert np.abs(np.unpackbits(signatures, axis=1).mean(axis=0) - 0.5).max() < 0.04


def test_no_change_to_one_or_two_bytes_of_a_block_goes_unseen():
    # Two changes cancel only if their positions' signatures are multiples of each other.
    table = np.array([[times(a, b) for b in range(256)] for a in range(1, 256)], np.uint8)
    multiples = table[:, sign_rows(np.eye(4096, dtype=np.uint8))]
    words = np.ascontiguousarray(multiples).view(np.uint64).ravel()
    assert words.all() and len(np.unique(words)) == 255 * 4096


@given(st.binary(max_size=300), st.binary(max_size=300), st.binary(max_size=300))
def test_it_can_be_composed_and_updated(head, old, tail):
    assert joined(sign(head), len(head), sign(tail)) == sign(head + tail)
    new = old[::-1]
    assert updated(sign(head + old + tail), len(head), old, new) == sign(head + new + tail)


@pytest.mark.parametrize("name", PARITY_SCHEMES)
def test_the_signature_of_parity_is_the_parity_of_signatures(name):
    code = scheme_within(name).code_for(0, 1)
    rows = code.data_blocks + code.parity_blocks
    segment = np.random.default_rng(2).integers(0, 256, (rows, 128), np.uint8)
    derived = sign_rows(segment)
    code.encode(segment)
    code.encode(derived)
    assert (derived == sign_rows(segment)).all()
