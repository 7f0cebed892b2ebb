"""A qubit's calibration, and the way from circuits to samples."""
