"""`scrubctl resume`."""

from scrubd.cli.commands._orders import order

command = order(
    "resume",
    "resumed",
    """End the pause of DISK, or of every disk.""",
)
