"""lexmpc inside a program of the user's: thin layers over the one loop. See docs/library.md."""
