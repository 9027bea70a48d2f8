"""Find unreadable disk sectors in idle time, before a RAID rebuild does."""

__version__ = "0.1.0"
