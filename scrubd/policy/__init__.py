"""Pure decisions: they take values and a time, and do no I/O."""
