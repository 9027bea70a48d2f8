"""`make fuzz`: coverage-guided fuzzing of our parsers, with Atheris."""
