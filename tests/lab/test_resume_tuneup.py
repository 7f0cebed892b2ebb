import subprocess
import sys
from pathlib import Path

import pytest

import labrb
from cuts import RB, cut_short, on, plays
from labrb.data.history import History, read_entry
from labrb.lab.steps import STEPS

SKIP = [step.name for step in STEPS if step.name not in ("rabi", "drag")]
SHORT = {"seed": 1, "skip": SKIP, "overrides": RB["overrides"]}


def stored(data="labrb-data"):
    entries = map(read_entry, sorted(Path(data).glob("calibrations/*/*/*.yaml")))
    return [(entry.values, entry.steps, len(entry.runs)) for entry in entries]


def numbers(result):
    return [str(result).split("\n")[1:], result.to_dict()["estimates"], result.qubits["q0"].cost]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    data = tmp_path_factory.mktemp("whole")
    with plays() as played:
        return labrb.calibrate(data=data, **SHORT), stored(data), len(played)


def test_ctrl_c_in_the_fourth_batch_stops_the_tune_up(cli, whole):
    with cut_short(5) as played:  # The references, then the fourth batch.
        labrb.calibrate(**SHORT)
    (path,) = Path("labrb-data/runs").iterdir()
    run = labrb.load(path)
    assert len(played) == 5
    assert run.measured.values.tolist() == (run.batch < 3).values.tolist()
    assert (on(played[0]), stored()) == ([], [])

    with plays() as played:
        outcome = cli("resume --json", path)
    assert len(played) == whole[2] - 4
    assert outcome.json["estimates"] == whole[0].to_dict()["estimates"]


def test_a_calibration_that_is_stored_is_not_stored_again(whole):
    with cut_short(whole[2]):
        labrb.calibrate(**SHORT)
    assert len(stored()) == 1

    history = History.of(Path("labrb-data"), "sim", "q0")
    added = history.roll_back(1, history.entry(1).station)
    with pytest.raises(labrb.InputError, match=r"0002.yaml has been added since"):
        labrb.resume()
    added.unlink()

    with plays() as played:
        resumed = labrb.resume()
    assert len(played) == 1
    assert (numbers(resumed), stored()) == (numbers(whole[0]), whole[1])


def test_a_few_real_kills():
    command = [sys.executable, "-m", "labrb_sim.studies.faults", "--trials", "5"]
    printed = subprocess.run(command, capture_output=True, text=True, check=False)
    assert printed.returncode == 0, printed.stdout + printed.stderr
    assert "5 kills\n" in printed.stdout
