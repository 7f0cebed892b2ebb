"""Time and memory at up to ten times the workload."""

import tracemalloc

import pytest

from benchmarks.workloads import LONG, SEQUENCES, cpu_time, whole_experiment

pytestmark = pytest.mark.benchmark
GROWTHS = {
    "more sequences": lambda times: whole_experiment(LONG, times * SEQUENCES),
    "longer sequences": lambda times: whole_experiment([times * length for length in LONG]),
}


def cost(work):
    seconds, _ = cpu_time(work, 3)
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return seconds, peak


@pytest.mark.parametrize("growth", GROWTHS)
def test_an_experiment_grows_linearly(capsys, tuned, growth):
    seconds, peaks = {}, {}
    for times in (1, 4, 10):
        seconds[times], peaks[times] = cost(lambda times=times: GROWTHS[growth](times))
        with capsys.disabled():
            print(f"\n{times} times, {growth}: {seconds[times]:.2f} s, {peaks[times] / 1e6:.0f} MB")
    # A fixed cost could hide a square, which would make the second slope 2.8 times the first.
    assert (seconds[10] - seconds[4]) / 6 < 2 * (seconds[4] - seconds[1]) / 3
    assert seconds[10] < 11 * seconds[1]
    assert peaks[10] < 11 * peaks[1]
