import numpy as np
import pytest
from scipy.signal import welch

import labrb
from labrb_sim.physics.device import Device, DeviceParameters, Line, Playback
from labrb_sim.physics.flicker import Flicker, Telegraphs
from labrb_sim.physics.kernels import level_transfer_with_phases
from reference import TUNED

RATE = 2.4e9


def test_the_spectrum_is_one_over_f_with_the_stated_size():
    rng = np.random.default_rng(0)
    telegraphs = Telegraphs(Flicker(rms=3.0, slowest=1e-4, fastest=1.0), rng)
    frequency = np.concatenate([telegraphs.phases(np.full(10**5, 0.1), rng) for _ in range(10)]) / (
        0.2 * np.pi
    )
    f, power = welch(frequency, 10, nperseg=2**15)
    middle = (f > 1e-3) & (f < 3e-2)
    assert np.polyfit(np.log(f[middle]), np.log(power[middle]), 1)[0] == pytest.approx(-1, abs=0.1)
    assert frequency.std() == pytest.approx(3, rel=0.07)


def test_skipping_keeps_the_slow_signals_and_forgets_the_fast():
    rng = np.random.default_rng(0)
    telegraphs = Telegraphs(Flicker(rms=1.0, slowest=1e-4, fastest=1e4, signals=1000), rng)
    before = telegraphs.signs.copy()
    telegraphs.skip(1.0, rng)
    kept = telegraphs.signs == before
    assert (kept[:400].mean(), kept[-150:].mean()) == pytest.approx((0.5, 1), abs=0.06)


@pytest.mark.parametrize("detuning", [-4e5, 6e5])
def test_a_phase_in_each_step_equals_a_detuned_transmon(detuning):
    rng = np.random.default_rng(1)
    resonator = {"frequency": 7e9, "linewidth": 1e6, "shift": 1e6, "gain": 1, "noise_density": 1}
    parameters = DeviceParameters(
        frequency=5e9, anharmonicity=-3e8, t1=4e-5, t2=5e-5, rabi_rate=3e8, resonator=resonator
    )
    drive = Line([np.zeros((2, 1)), *(rng.normal(0, 0.2, (2, 40)) for _ in range(3))], 5.1e9, True)
    steps = np.array([0, *rng.integers(4, size=60), 0])
    playback = Playback(RATE, drive, drive, steps, np.where(steps, 1, 700), np.array([0, 62]))
    phases = 2 * np.pi * detuning * playback.lengths() / RATE
    ours = level_transfer_with_phases(*Device(parameters).phase_series(playback), phases)
    (exact,) = Device(parameters.changed({"frequency": 5e9 + detuning})).transfers(playback)
    assert ours == pytest.approx(exact, abs=2e-4)
    assert abs(Device(parameters).transfers(playback) - exact).max() > 0.05


def test_slow_noise_shortens_ramsey_and_the_echo_refocuses_it():
    overrides = TUNED | {"simulation.q0.flicker": {"rms": 5e4, "slowest": 1.0, "fastest": 100.0}}
    ramsey, echo = (
        labrb.run(name, seed=1, shots=300, points=21, overrides=overrides)
        for name in ("ramsey", "echo")
    )
    assert echo.estimates["t2"].value > 35e-6
    along_x = ramsey.plots[0].traces[0]
    assert along_x.y[along_x.x < 1e-6].mean() > 0.95
    assert along_x.y[along_x.x > 12e-6].mean() == pytest.approx(0.5, abs=0.1)
