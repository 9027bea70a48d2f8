"""From a bad sector to repaired data, and lists for other tools."""
