"""Fits, intervals and state discrimination, on plain arrays."""
