"""Simulated instruments, the physics beneath them, and studies with a known truth."""
