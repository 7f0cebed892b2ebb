"""Cuts a shot's drive into steps that the AWG can play without a gap.

A pulse is far shorter than the shortest waveform, so time is divided into blocks of that length.
Blocks that hold a pulse are written out, and the others repeat one idle block.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from labrb.gates.circuits import offsets_of
from labrb.pulses.samples import IDLE, WaveformTable

# In one waveform. The silent tracks need one as long, and so need no more than this many.
MOST_BLOCKS = 16


class Cut(NamedTuple):
    start: int  # In samples. The rounding of the reset comes before sample 0.
    blocks: int
    driven: bool


@dataclass(frozen=True, eq=False)
class Timeline:
    """One sequence's pulses, in samples from the start of its reset to the start of its readout."""

    table: WaveformTable
    pulses: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    length: int

    @classmethod
    def each_of(cls, table: WaveformTable) -> list[Self]:
        sizes = np.array([waveform.shape[1] for waveform in table.waveforms])
        timelines = []
        for first, readout in zip(table.offsets[:-1], table.offsets[1:] - 1, strict=True):
            steps = table.steps[first:readout]
            edges, kept = offsets_of(sizes[steps] * table.repeats[first:readout]), steps != IDLE
            timelines.append(
                cls(table, steps[kept], edges[:-1][kept], edges[1:][kept], int(edges[-1]))
            )
        return timelines

    def content(self) -> tuple[bytes, bytes, int]:
        """Equal for two sequences of one table that play the same samples."""
        return self.pulses.tobytes(), self.starts.tobytes(), self.length

    def cuts(self, block: int, most_repeats: int) -> list[Cut]:
        """The last block ends as the readout starts, so only the reset is lengthened."""
        lead = -self.length % block
        first, past = (self.starts + lead) // block, -(-(self.ends + lead) // block)
        gaps = np.flatnonzero(first[1:] > past[:-1])
        opens, closes = np.append(first[:1], first[gaps + 1]), np.append(past[gaps], past[-1:])
        edges = [0, *np.column_stack([opens, closes]).ravel(), (self.length + lead) // block]
        cuts = []
        for index in range(len(edges) - 1):
            driven, stop = index % 2 == 1, int(edges[index + 1])
            most = MOST_BLOCKS if driven else most_repeats
            for at in range(int(edges[index]), stop, most):
                cuts.append(Cut(at * block - lead, min(most, stop - at), driven))
        return cuts

    def draw(self, start: int, stop: int) -> np.ndarray:
        """The drive's I and Q. Where no pulse plays they hold the mixer's offsets."""
        waveforms = self.table.waveforms
        inside = slice(np.searchsorted(self.ends, start, "right"), self.starts.searchsorted(stop))
        starts, ends = self.starts[inside], self.ends[inside]
        low, high = int(starts.min(initial=start)), int(ends.max(initial=stop))
        samples = np.repeat(waveforms[IDLE][:2].astype(np.float32), high - low, axis=1)
        places = zip((starts - low).tolist(), (ends - low).tolist(), strict=True)
        for pulse, (begin, end) in zip(self.pulses[inside].tolist(), places, strict=True):
            samples[:, begin:end] = waveforms[pulse][:2]
        return samples[:, start - low : stop - low]
