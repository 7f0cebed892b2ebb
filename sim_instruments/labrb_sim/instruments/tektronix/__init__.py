"""An AWG5208, SGS100A sources and an ATS9360, simulated beneath QCoDeS's own drivers."""
