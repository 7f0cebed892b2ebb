"""Plots and HTML, drawn from an Analysis."""
