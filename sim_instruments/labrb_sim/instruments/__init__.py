"""QCoDeS instruments cabled to the simulated device."""
