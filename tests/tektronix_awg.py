"""A simulated AWG with no cables, and a small file for it."""

import numpy as np

from labrb_drivers.tektronix.seqx import Seqx, Step
from labrb_sim.instruments.tektronix.awg import Awg, AwgLimits
from labrb_sim.instruments.tektronix.scpi import Message


def new_awg(**limits):
    return Awg(AwgLimits(**limits), lambda steps: None)


def ask(awg, text, block=None):
    return awg.execute(Message(text, block))


def load(awg, file):
    ask(awg, 'MMEM:DATA "a.seqx",', file)
    ask(awg, 'MMEM:OPEN:SASS:SEQ "C:\\a.seqx"')
    return int(ask(awg, "SYST:ERR:CODE?"))


def small_file(sizes=(2400,) * 5, repeats=3):
    file = Seqx(len(sizes))
    names = tuple(file.waveform(np.full(size, k / 8)) for k, size in enumerate(sizes))
    return file.finish([file.subsequence([Step(names, repeats)], 2), Step(names, 0)])
