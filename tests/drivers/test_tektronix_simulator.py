"""The simulated instruments' SCPI and their reader of SEQX files."""

import io
import socket
import zipfile
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qcodes.instrument_drivers.tektronix import TektronixAWG5208

from labrb_drivers.tektronix.seqx import Seqx, Step
from labrb_sim.instruments.tektronix.awg import Awg, AwgLimits
from labrb_sim.instruments.tektronix.scpi import Message
from labrb_sim.instruments.tektronix.seqx import BadFile, read_seqx
from labrb_sim.instruments.tektronix.server import HOST, Framer, Server


def new_awg(**limits):
    return Awg(AwgLimits(**limits), lambda steps: None)


def ask(awg, text, block=None):
    return awg.execute(Message(text, block))


def load(awg, file):
    ask(awg, 'MMEM:DATA "a.seqx",', file)
    ask(awg, 'MMEM:OPEN:SASS:SEQ "C:\\a.seqx"')
    return int(ask(awg, "SYST:ERR:CODE?"))


def small_file(sizes=(2400,) * 5, repeats=3):
    file = Seqx(5)
    names = tuple(file.waveform(np.full(size, k / 8)) for k, size in enumerate(sizes))
    return file.finish([file.subsequence([Step(names, repeats)], 2), Step(names, 0)])


FILE = small_file()


def edited(member, edit):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(FILE)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if member in name else old.read(name))
    return packed.getvalue()


def test_it_reads_a_file_that_qcodes_made():
    rng = np.random.default_rng(0)
    rows = [
        [
            np.vstack([rng.uniform(-0.25, 0.25, n), rng.integers(2, size=(2, n))])
            for n in (2400, 2501)
        ]
        for _ in range(2)
    ]
    copies = [[own.copy() for own in channel] for channel in rows]  # QCoDeS overwrites a marker.
    file = TektronixAWG5208.makeSEQXFile(
        [1, 0], [7, 0], [0, 0], [0, 0], [0, 0], copies, [0.5, 1], "s"
    )
    contents = read_seqx(file)
    steps = contents.tables["s"].steps
    assert [(step.repeats, step.waits_for) for step in steps] == [(7, "TrigA"), (None, None)]
    for track, full_scale in enumerate([0.25, 0.5]):
        for step, (volts, first, second) in zip(steps, rows[track], strict=True):
            waveform = contents.waveforms[step.assets[track]]
            assert waveform.samples == pytest.approx(volts / full_scale, abs=1e-7)
            assert np.array_equal(waveform.markers, first + 2 * second)


def test_our_waveforms_have_the_bytes_of_qcodes_own():
    samples, markers = np.linspace(-1, 1, 2400), np.arange(2400) % 4
    theirs = TektronixAWG5208.makeWFMXFile(np.array([samples, markers & 1, markers >> 1]), 2.0)
    file = Seqx(5)
    name = file.waveform(samples, markers)
    with zipfile.ZipFile(io.BytesIO(file.finish([Step((name,) * 5)]))) as archive:
        ours = archive.read(f"Waveforms/{name}.wfmx")
    assert len(ours) == len(theirs)
    assert ours[-5 * 2400 :] == theirs[-5 * 2400 :]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 2**20)), min_size=1, max_size=14))
def test_what_is_written_is_read(plan):
    shapes = [np.sin(np.arange(2400 + k) * (k + 1.0)).astype("f4") for k in range(4)]
    file = Seqx(5)
    steps = [Step((file.waveform(shapes[k]),) * 5, repeats) for k, repeats in plan]
    contents = read_seqx(file.finish([file.subsequence(steps, 9)]))
    (call,) = contents.tables["labrb"].steps
    assert (call.is_subsequence, call.repeats) == (True, 9)
    assert len(contents.waveforms) == len({k for k, _ in plan})
    for step, (k, repeats) in zip(contents.tables[call.assets[0]].steps, plan, strict=True):
        assert step.repeats == repeats
        assert np.array_equal(contents.waveforms[step.assets[4]].samples, shapes[k])


@given(st.integers(0, len(FILE) - 1))
def test_a_truncated_file_is_refused(size):
    with pytest.raises(BadFile):
        read_seqx(FILE[:size])


@given(
    st.sampled_from(["w0.wfmx", "s1.sml", "labrb.sml", "setup"]), st.integers(0, 1500), st.binary()
)
def test_a_damaged_member_raises_nothing_but_bad_file(member, at, junk):
    with suppress(BadFile):
        read_seqx(edited(member, lambda data: data[:at] + junk + data[at + len(junk) :]))


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (edited("w0.wfmx", lambda data: data[:-4]), "2400 samples has 9596 bytes"),
        (edited("w0.wfmx", lambda data: data[:-4] + b"\xff" * 4), "not a number"),
        (edited("s1.sml", lambda data: data.replace(b"_w3", b"_w9")), "w9, which is missing"),
        (edited("s1.sml", lambda data: data.replace(b">3<", b">0<")), "nothing to play"),
        (small_file((2400,) * 4 + (2401,)), "different lengths"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_inconsistent_file_is_refused(file, message):
    with pytest.raises(BadFile, match=message):
        read_seqx(file)


@pytest.mark.parametrize(
    ("limit", "enough", "too_little"),
    [
        ("steps", 3, 2),
        ("repeats", 3, 2),
        ("tracks", 5, 4),
        ("samples", 2400, 2399),
        ("shortest_waveform", 2400, 2401),
        ("granularity", 32, 64),
    ],
)
def test_a_file_over_a_limit_is_not_loaded(limit, enough, too_little):
    assert load(new_awg(**{limit: enough}), FILE) == 0
    awg = new_awg(**{limit: too_little})
    assert load(awg, FILE) < 0
    assert not awg.memory.tables


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("SOURce1:VOLTa 0.3", -113),
        ("SOURce9:VOLTage 0.3", -113),
        ("WLISt:NOTHing?", -113),
        ("SOURce1:VOLTage 3", -222),
        ("SOURce1:VOLTage nan", -222),
        ("SOURce1:VOLTage loud", -104),
        ("SOURce1:VOLTage", -109),
        ("SOURce1:VOLTage 0.3,0.4", -108),
        ('MMEMory:DATA "a",5', -160),
        ("AWGControl:RUN", -221),
    ],
)
def test_a_wrong_command_changes_nothing_and_is_queued(text, code):
    awg = new_awg()
    assert ask(awg, text) is None
    assert [ask(awg, "SYST:ERR:CODE?") for _ in range(2)] == [str(code), "0"]
    assert ask(awg, "SOUR1:VOLT?") == "0.5"


@given(
    st.sampled_from(["SOUR", "source", ":SOURce"]),
    st.integers(1, 8),
    st.sampled_from(["VOLT", "voltage:lev", "VOLT:LEV:IMM:AMPL"]),
    st.floats(0.025, 1.5),
)
def test_every_form_of_a_header_sets_the_same_value(root, channel, rest, volts):
    awg = new_awg()
    ask(awg, f"{root}{channel}:{rest} {volts}")
    found = [float(ask(awg, f"SOURce{n}:VOLTage?")) for n in range(1, 9)]
    assert found == [volts if n == channel else 0.5 for n in range(1, 9)]


@given(st.lists(st.tuples(st.binary(), st.booleans()), max_size=4), st.integers(1, 30))
def test_blocks_arrive_whole_however_the_stream_is_split(blocks, size):
    stream = b"".join(
        b'MMEM:DATA "a,#15",#3%03d%s%s*OPC?\n' % (len(data), data, b"\n" * newline)
        for data, newline in blocks
    )
    framer = Framer()
    found = [m for at in range(0, len(stream), size) for m in framer.feed(stream[at : at + size])]
    expected = [(Message('MMEM:DATA "a,#15",', data), Message("*OPC?")) for data, _ in blocks]
    assert [m for m in found if m.text] == [m for pair in expected for m in pair]


WORDS = [b"MMEM:DATA ", b"MMEM:DEL ", b"SOUR1:CASS:SEQ ", b"OUTP1 ", b"TRIG ", b"AWGC:RUN", b"\n"]
WORDS += [b'"', b'"a"', b",", b",#13abc", b",#2x", b"1", b"?", b"\xff"]


def test_the_server_still_answers_after_any_nonsense():
    with closing(Server(new_awg())) as server:

        @given(
            st.lists(st.sampled_from(WORDS) | st.binary(max_size=3).filter(lambda b: b"#" not in b))
        )
        def check(words):
            with socket.create_connection((HOST, server.port), timeout=10) as client:
                client.sendall(b"".join(words) + b"\n\n\n*IDN?\n")
                client.shutdown(socket.SHUT_WR)
                with client.makefile("rb") as replies:
                    assert replies.readlines()[-1].startswith(b"TEKTRONIX,AWG5208")

        check()
        assert server.instrument.errors
