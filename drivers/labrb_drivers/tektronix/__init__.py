"""A Tektronix AWG5208, R&S SGS100A sources and an AlazarTech ATS9360, on QCoDeS's drivers."""

from labrb_drivers.tektronix.backend import TektronixBackend

__all__ = ["TektronixBackend"]
