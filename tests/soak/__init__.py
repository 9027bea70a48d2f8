"""`make soak`: the real daemon on lab drives, under a seeded run of faults."""
