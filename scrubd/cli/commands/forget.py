"""`scrubctl forget`."""

from scrubd.cli.commands._orders import order

command = order(
    "forget",
    "forgotten; its history is kept",
    """Drop a missing disk from status and metrics.

    Its errors and history are kept, and it is watched again if it comes back.
    """,
    needs_disk=True,
)
