"""`scrubctl start`."""

from scrubd.cli.commands._orders import order

command = order(
    "start",
    "scrubbing now",
    """Scrub DISK, or every disk, now.

    Finishes the pass in progress, or makes a new one, without waiting for instalments or time
    windows, and ends a pause. The slowdown bound still holds. A disk that stopped at its error cap
    starts over, but only if it is named.
    """,
)
