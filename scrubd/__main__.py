"""`python -m scrubd` is scrubctl."""

from scrubd.cli.main import main

main()
