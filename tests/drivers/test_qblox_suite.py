from labrb.testing import BackendSuite
from qblox_rig import RF, TUNED


class TestBaseband(BackendSuite):
    station = "sim-qblox"
    overrides = TUNED


class TestRF(BackendSuite):
    station = "sim-qblox"
    overrides = RF
