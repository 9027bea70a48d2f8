"""What every erasure code offers.

A segment is one array of equal rows: its data blocks, then its parity blocks. A code treats each
column alike, so the rows may be blocks or their signatures.
"""

from collections.abc import Set
from typing import Protocol

from scrubd.codes.signature import Rows


class Code(Protocol):
    data_blocks: int
    parity_blocks: int

    def encode(self, segment: Rows) -> None:
        """Fill in the parity rows."""

    def beyond_repair(self, erased: Set[int]) -> set[int]:
        """Which of these rows, data or parity, `decode` would leave lost."""

    def decode(self, segment: Rows, erased: Set[int]) -> set[int]:
        """Rebuild what it can of the erased rows, in place; return the rest."""
