import numpy as np
import pytest
import qutip
from scipy.optimize import fsolve

from labrb.errors import InputError
from labrb_sim.physics.chip import check_neighbours, joint_levels
from labrb_sim.physics.device import Device, DeviceParameters, FluxPlayback, Line, Playback
from labrb_sim.physics.pair import Pair

RESONATOR = {"frequency": 7e9, "linewidth": 2e6, "shift": -1e6, "gain": 0.1, "noise_density": 1e-6}
QUBITS = {
    "a": {"frequency": 5.0e9, "anharmonicity": -320e6, "t1": 3e-6, "t2": 2e-6, "rabi_rate": 300e6},
    "b": {"frequency": 4.4e9, "anharmonicity": -280e6, "t1": 5e-6, "t2": 7e-6, "rabi_rate": 400e6},
}
OSCILLATORS, G, QUANTUM = (5.12e9, 4.33e9), 15e6, 1.5
A, B = (qutip.destroy(3) & qutip.qeye(3), qutip.qeye(3) & qutip.destroy(3))


def devices(**more):
    own = {
        "a": {"couplings": {"b": G}, "crosstalk": {"b": 0.2}, "thermal_population": 0.05},
        "b": {"crosstalk": {"a": 0.35}},
    }
    own["a"] |= {"flux": {"volts_per_quantum": QUANTUM}} | more
    return {k: Device(DeviceParameters(**QUBITS[k], **own[k], resonator=RESONATOR)) for k in own}


def playbacks(rate, drives, flux, pause=0):
    """A reset, the first half of the samples, a pause, the second half, and the trigger."""
    table = np.array([0, 1, 0, 2, 0]), np.array([1000, 1, pause, 1, 1])
    table = *(column[table[1] > 0] for column in table), np.array([0, 4 + (pause > 0)])

    def line(samples, oscillator):
        rows = np.array([samples.real, samples.imag])
        return Line([np.zeros((2, 1)), *np.split(rows, 2, axis=1)], oscillator, True)

    fluxes = FluxPlayback([np.zeros(1), *np.split(flux, 2)], *table), None
    return {
        name: Playback(rate, line(own, oscillator), line(own, 7e9), *table, track)
        for name, own, oscillator, track in zip("ab", drives, OSCILLATORS, fluxes, strict=True)
    }


def hamiltonian(fa, fb, alpha_a, alpha_b):
    """In Hz, turning with the first oscillator."""
    total = G * (A.dag() * B + B.dag() * A)
    for lower, frequency, alpha in ((A, fa, alpha_a), (B, fb, alpha_b)):
        n = lower.dag() * lower
        total += (frequency - OSCILLATORS[0]) * n + alpha * n * (n - 1) / 2
    return total


def dressed(bare):
    values, vectors = np.linalg.eigh(hamiltonian(*bare).full())
    order = np.abs(vectors).argmax(axis=1)
    return values[order], vectors[:, order]


def bare_values():
    def miss(megahertz):
        e = dressed(1e6 * megahertz)[0]
        seen = [e[3] + OSCILLATORS[0], e[1] + OSCILLATORS[0], e[6] - 2 * e[3], e[2] - 2 * e[1]]
        return np.array(seen) / 1e6 - [5000, 4400, -320, -280]

    return 1e6 * fsolve(miss, [5000, 4400, -320, -280])


def with_qutip(rate, drives, flux):
    bare = bare_values()
    basis = qutip.Qobj(dressed(bare)[1], dims=A.dims)
    hot = qutip.qdiags(np.array([1, 1 / 19, 1 / 361]) / (1 + 1 / 19 + 1 / 361), 0)
    state = basis * (hot & qutip.fock_dm(3, 0)) * basis.dag()
    jumps = [(0.95 / 3e-6) ** 0.5 * A, (0.05 / 3e-6) ** 0.5 * A.dag(), (1 / 5e-6) ** 0.5 * B]
    jumps += [
        (2 / 2e-6 - 1 / 3e-6) ** 0.5 * A.dag() * A,
        (2 / 7e-6 - 1 / 5e-6) ** 0.5 * B.dag() * B,
    ]
    beat = 2 * np.pi * (OSCILLATORS[1] - OSCILLATORS[0])
    for k, (first, second, volts) in enumerate(zip(*drives, flux, strict=True)):
        tuned = (bare[0] - bare[2]) * np.cos(np.pi * volts / QUANTUM) ** 0.5 + bare[2]
        own = np.pi * 300e6 * first * (A + 0.35 * B)
        other = np.pi * 400e6 * second * (B + 0.2 * A)
        terms = [
            2 * np.pi * hamiltonian(tuned, *bare[1:]) + own + own.dag(),
            [other, lambda t: np.exp(1j * beat * t)],
            [other.dag(), lambda t: np.exp(-1j * beat * t)],
        ]
        options = {"atol": 1e-10, "rtol": 1e-8}
        state = qutip.mesolve(terms, state, [k / rate, (k + 1) / rate], jumps, options=options)
        state = state.states[-1]
    return (basis.dag() * state * basis).diag().real


@pytest.mark.parametrize("rate", [2.4e9, 1e9])
def test_drives_crosstalk_and_a_flux_pulse_match_qutip(rate, monkeypatch):
    count = 2 * round(26e-9 * rate)
    time = (np.arange(count) + 0.5) / rate
    envelope = sum(np.exp(-(((time - middle) / 3e-9) ** 2)) for middle in (8e-9, 44e-9))
    drives = [
        0.2 * envelope * np.exp(2j * np.pi * (-120e6 * time + 0.1)),
        0.1 * envelope * np.exp(2j * np.pi * (70e6 * time + 0.3)),
    ]
    flux = 0.215 * ((time > 19e-9) & (time < 33e-9))
    pair = Pair("ab", list(devices().values()), list(playbacks(rate, drives, flux).values()))
    expected = with_qutip(rate, drives, flux)
    assert expected[6] > 0.05  # The flux pulse has moved |11> towards |20>.
    assert pair.populations()[0] == pytest.approx(expected, abs=3e-3)
    monkeypatch.setattr("labrb_sim.physics.pair.LEAST_RATE", 20e9)
    pair = Pair("ab", list(devices().values()), list(playbacks(rate, drives, flux).values()))
    assert pair.populations()[0] == pytest.approx(expected, abs=3e-4)  # Decoherence acts in chunks.


def test_a_long_pause_gives_the_decay_and_the_zz_of_the_closed_form():
    """Both qubits get a quarter turn, wait, and get another."""
    rate, pause = 2.4e9, 2400
    envelope = np.sin(np.pi * (np.arange(120) + 0.5) / 120) ** 2
    time = np.append(np.arange(120), 120 + pause + np.arange(120)) / rate
    first = np.tile(envelope, 2) * rate / (4 * 300e6 * 60) * np.exp(-2j * np.pi * 120e6 * time)
    results = []
    for flipped in (0, 1):
        second = np.append(envelope, 0 * envelope) * flipped * rate / (2 * 400e6 * 60)
        drives = first, second * np.exp(2j * np.pi * 70e6 * time)
        own = playbacks(rate, drives, np.zeros(240), pause)
        pair = Pair("ab", list(devices(thermal_population=0).values()), list(own.values()))
        results.append(pair.populations()[0].reshape(3, 3))
    zz = 2 * G**2 * (1 / (600e6 + 280e6) - 1 / (600e6 - 320e6))
    contrast = np.exp(-1.05e-6 / 2e-6)
    assert results[0][1].sum() == pytest.approx((1 + contrast) / 2, abs=0.01)
    assert results[1][:, 1].sum() == pytest.approx(np.exp(-1.075e-6 / 5e-6), abs=0.01)
    given_one = results[1][1, 1] / results[1][:, 1].sum()
    assert given_one == pytest.approx(
        (1 + contrast * np.cos(2 * np.pi * zz * 1.04e-6)) / 2, abs=0.03
    )


def test_shots_keep_the_pairs_correlation():
    """Half of |11> moves to |20>, so one qubit's level tells the other's."""
    rate, time = 2.4e9, (np.arange(200) + 0.5) / 2.4e9
    envelope = np.sin(np.pi * time / 50e-9) ** 2 * (time < 50e-9) / 50e-9
    drives = [
        envelope / 300e6 * np.exp(-2j * np.pi * 120e6 * time),
        envelope / 400e6 * np.exp(2j * np.pi * 70e6 * time),
    ]
    own = playbacks(rate, drives, 0.217 * ((time > 55e-9) & (time < 61e-9)))
    levels = joint_levels(devices(thermal_population=0), own, 2000, np.random.default_rng(0))
    assert 0.3 < np.mean(levels["a"] == 2) < 0.7
    assert np.mean(levels["a"] + levels["b"] == 2) > 0.95


def test_what_cannot_be_simulated_is_refused():
    own = playbacks(2.4e9, np.zeros((2, 8), dtype=complex), np.zeros(8))
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="a has flicker"):
        joint_levels(devices(flicker={"rms": 1e4}), own, 1, rng)
    three = devices(couplings={"b": G, "c": G}) | {"c": devices()["b"]}
    with pytest.raises(InputError, match="a has 2 neighbours"):
        joint_levels(three, own | {"c": own["b"]}, 1, rng)
    with pytest.raises(InputError, match="Unknown neighbour 'c'"):
        check_neighbours({name: three[name].parameters for name in "ab"})
