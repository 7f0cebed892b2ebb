"""The simulated device. It receives voltages, frequencies and time."""
