"""Writes a SEQX file in which equal waveforms are stored once.

QCoDeS writes the XML, so that it has the form that instruments are known to load. Its public
functions for whole files share no waveform, and the one with subsequences mixes up their names.
"""

import hashlib
import io
import zipfile
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qcodes.instrument_drivers.tektronix import TektronixAWG5208

MAIN = "labrb"
SHORTEST = 2400  # Samples. QCoDeS writes no header for fewer.
FOREVER = 0
XML_BYTES = 2500  # More than one step, or the header of one waveform or table, adds to a file.


class Step(NamedTuple):
    assets: tuple[str, ...]  # A waveform for each track, or one subsequence.
    repeats: int = 1
    waits: bool = False  # For trigger A.


class Seqx:
    def __init__(self, tracks: int) -> None:
        self._tracks = tracks
        self._buffer = io.BytesIO()
        self._archive = zipfile.ZipFile(self._buffer, "w")
        self._names: dict[bytes, str] = {}
        self._subsequences = 0

    def waveform(self, samples: np.ndarray, markers: np.ndarray | None = None) -> str:
        """Its name. Samples are fractions of full scale, and marker 1 is the lowest bit."""
        data = samples.astype("<f4").tobytes()
        if markers is not None:
            data += markers.astype(np.uint8).tobytes()
        content = _header(len(samples), markers is not None) + data
        key = hashlib.sha256(content).digest()
        if key not in self._names:
            self._names[key] = f"{MAIN}_w{len(self._names)}"
            self._archive.writestr(f"Waveforms/{self._names[key]}.wfmx", content)
        return self._names[key]

    def subsequence(self, steps: Sequence[Step], repeats: int) -> Step:
        self._subsequences += 1
        name = f"{MAIN}_s{self._subsequences}"
        self._write_table(name, steps)
        return Step((name,), repeats)

    def finish(self, steps: Sequence[Step]) -> bytes:
        self._write_table(MAIN, steps)
        self._archive.writestr("setup.xml", TektronixAWG5208._makeSetupFile(MAIN))
        self._archive.writestr("userNotes.txt", b"")
        self._archive.close()
        return self._buffer.getvalue()

    def _write_table(self, name: str, steps: Sequence[Step]) -> None:
        unused = [0] * len(steps)
        table = TektronixAWG5208._makeSMLFile(
            trig_waits=[int(step.waits) for step in steps],
            nreps=[step.repeats for step in steps],
            event_jumps=unused,
            event_jump_to=unused,
            go_to=unused,
            elem_names=[step.assets for step in steps],
            seqname=name,
            chans=self._tracks,
            subseq_positions=[n for n, step in enumerate(steps, 1) if len(step.assets) == 1],
        )
        self._archive.writestr(f"Sequences/{name}.sml", table)


@lru_cache(maxsize=256)
def _header(samples: int, has_markers: bool) -> bytes:
    return TektronixAWG5208._makeWFMXFileHeader(samples, has_markers).encode("ascii")
