"""One backend per rig, on QCoDeS instruments."""
