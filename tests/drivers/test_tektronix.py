from labrb.testing import BackendSuite
from reference import TUNED


class TestSimTektronix(BackendSuite):
    station = "sim-tektronix"
    overrides = TUNED
