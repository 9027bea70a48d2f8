"""Reed-Solomon, by Intel's ISA-L through PyECLib."""

from collections import defaultdict
from collections.abc import Set
from functools import cached_property
from typing import Any

import numpy as np

from scrubd.codes.signature import Rows


class MdsCode:
    """`words` codewords, interleaved: row r belongs to word r % words.

    A word over GF(256) has at most 255 rows, so interleaving is how a segment grows past that.
    """

    def __init__(self, word_data_blocks: int, word_parity_blocks: int, words: int = 1) -> None:
        self._data, self._parity, self._words = word_data_blocks, word_parity_blocks, words
        self.data_blocks, self.parity_blocks = word_data_blocks * words, word_parity_blocks * words

    def encode(self, segment: Rows) -> None:
        for first in range(self._words):
            word = segment[first :: self._words]
            fragments = self._library.encode(word[: self._data].tobytes())
            for row in range(self._data, len(word)):
                word[row] = np.frombuffer(fragments[row], np.uint8)[-word.shape[1] :]

    def beyond_repair(self, erased: Set[int]) -> set[int]:
        words = self._by_word(erased).values()
        return {row for rows in words if len(rows) > self._parity for row in rows}

    def decode(self, segment: Rows, erased: Set[int]) -> set[int]:
        lost = self.beyond_repair(erased)
        for first, rows in self._by_word(erased - lost).items():
            word, width = segment[first :: self._words], segment.shape[1]
            missing = sorted(row // self._words for row in rows)
            # The library wants its own header before each row; those depend on the size alone.
            headers = self._library.encode(bytes(self._data * width))
            known = [
                headers[row][:-width] + word[row].tobytes()
                for row in range(len(word))
                if row not in missing
            ]
            for row, fragment in zip(
                missing, self._library.reconstruct(known, missing[:]), strict=True
            ):
                word[row] = np.frombuffer(fragment, np.uint8)[-width:]
        return lost

    def _by_word(self, rows: Set[int]) -> dict[int, list[int]]:
        words = defaultdict(list)
        for row in rows:
            words[row % self._words].append(row)
        return words

    @cached_property
    def _library(self) -> Any:
        from pyeclib.ec_iface import ECDriver

        # Cauchy, since ISA-L's Vandermonde matrix cannot always be inverted.
        return ECDriver(k=self._data, m=self._parity, ec_type="isa_l_rs_cauchy")
