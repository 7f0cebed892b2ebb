"""The gate-level backend: circuits and noise channels in, outcomes out."""
