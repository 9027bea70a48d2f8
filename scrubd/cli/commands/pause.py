"""`scrubctl pause`."""

from scrubd.cli.commands._orders import order

command = order(
    "pause",
    "paused",
    """Stop scrubbing DISK, or every disk.

    The pause lasts until `resume`, across restarts. Progress is kept.
    """,
)
