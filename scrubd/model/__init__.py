"""Pure mathematics: error distributions, MTTDL and loss probability."""
