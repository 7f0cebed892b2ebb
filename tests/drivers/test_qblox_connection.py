"""Our Cluster class over a real socket, to the vendor's dummy behind a server on loopback."""

import socket
import socketserver
import threading
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import pytest
import qblox_instruments as vendor
from qblox_instruments.ieee488_2 import ClusterDummyTransport

from labrb.errors import RigError
from labrb_drivers.qblox.cluster import Cluster
from qblox_rig import RF_MODULES, STARTING_VALUES, backend_on, circuits


class Relay(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        state, dummy = self.server.state, self.server.state.dummy
        with suppress(ConnectionError):
            while line := self.rfile.readline():
                line = self.server.prefix + line
                command, mark, block = line.partition(b"#")
                for part in (dummy, *filter(None, dummy._modules.values())):
                    part._bin_out = None
                if mark:
                    digits = int(block[:1])
                    size = 1 + digits + int(block[1 : 1 + digits])
                    block += self.rfile.read(size + 1 - len(block))
                    dummy.write_binary(command, mark, block[:size])
                else:
                    dummy.write(line.decode().strip())
                if b"?" in command:
                    reply = dummy._bin_out or dummy.readline().encode() + b"\n"
                    if state.drop_when(command, reply):
                        state.drop_when = never
                        self.wfile.write(reply[: len(reply) // 2])
                        return
                    self.wfile.write(reply)
                if hasattr(socket, "TCP_QUICKACK"):
                    self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


def never(command, reply):
    return False


@contextmanager
def serving(state, prefix):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.state, server.prefix, server.daemon_threads = state, prefix, True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def served():
    state = SimpleNamespace(dummy=ClusterDummyTransport(RF_MODULES), drop_when=never)
    sums = [vendor.DummyBinnedAcquisitionData((2000.0, 0.0), 0, 1)] * 3
    state.dummy.set_dummy_binned_acquisition_data(4, 1, "shots", sums)
    with (
        serving(state, b"") as main,
        serving(state, b"SLOT4:") as module,
        pytest.MonkeyPatch.context() as patch,
    ):
        # A module has a fixed port of its own, which must lead to our server too.
        ours = {"ip://127.0.0.1/4": SimpleNamespace(address=module[0], scpi_port=module[1])}
        patch.setattr("labrb_drivers.qblox.cluster.resolve", ours.__getitem__)
        with closing(Cluster("served", *main)) as cluster:
            patch.setattr("qblox_instruments.native.cluster.resolve", None)
            yield state, cluster


@pytest.mark.parametrize(
    ("drop_when", "stops"),
    [
        (lambda command, reply: b"STOPPED" in reply, False),
        (lambda command, reply: b"shots" in reply, True),
        (lambda command, reply: b"CONF" in command, True),
    ],
    ids=["in a status", "in the shots", "in a setting"],
)
def test_a_dropped_connection_is_restored_to_switch_the_outputs_off(served, drop_when, stops):
    state, cluster = served
    backend = backend_on(cluster)
    program = backend.prepare(circuits("X"), {"q0": STARTING_VALUES})
    assert backend.play(program, 3).ravel() == pytest.approx([1, 1, 1])
    assert cluster.module2.out1_lo_en()
    state.drop_when = drop_when
    with pytest.raises(RigError, match=r"closed the connection.* The outputs are off"):
        backend.play(program, 3)
    assert not cluster.module2.out1_lo_en()
    assert not cluster.module4.out0_in0_lo_en()
    if stops:
        backend.stop()
    assert backend.play(program, 3).ravel() == pytest.approx([1, 1, 1])


def test_stop_works_after_a_connection_dropped_while_idle(served):
    _, cluster = served
    cluster.module2.out1_lo_en(True)
    backend = backend_on(cluster)
    cluster._transport._socket.shutdown(socket.SHUT_RDWR)
    backend.stop()
    assert not cluster.module2.out1_lo_en()
