"""One file per experiment: its circuits and its analysis."""
