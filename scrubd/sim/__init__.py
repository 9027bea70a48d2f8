"""Virtual clocks and virtual disks that drive the real policies."""
