"""Stations, the backend contract, the acquisition loop and the tune-up."""
