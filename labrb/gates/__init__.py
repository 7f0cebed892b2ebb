"""Gates, the Clifford group and circuits as integer arrays."""
