"""Checks of what scrubd needs from its host, each with the fix. They change nothing."""
