"""The tables of a finished run, their summaries, and how they are shown."""
