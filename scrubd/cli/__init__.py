"""The scrubctl and scrubd commands: presentation only."""
