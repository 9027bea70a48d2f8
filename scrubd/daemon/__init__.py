"""Supervision, control socket, metrics and systemd notification."""
