"""One module per scrubctl command, each exposing `command`."""
