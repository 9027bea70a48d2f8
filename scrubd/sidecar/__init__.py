"""Signatures and parity kept in a file beside the disk."""
