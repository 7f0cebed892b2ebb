"""A three-level transmon in QuTiP: one call of its solver for each sequence of held samples."""

import time

import numpy as np
import qutip
from environments import serve


def populations(fields, start, sample_rate, detuning, anharmonicity, t1, t2, thermal_population):
    """Each field is rows of I and Q, in radians per second. Time is in samples from here on."""
    a, n = qutip.destroy(3), qutip.num(3)
    hamiltonian = 2 * np.pi * (detuning * n + anharmonicity * n * (n - 1) / 2) / sample_rate
    rates = (1 - thermal_population) / t1, thermal_population / t1, 2 / t2 - 1 / t1
    jumps = [
        (r / sample_rate) ** 0.5 * jump for r, jump in zip(rates, (a, a.dag(), n), strict=True)
    ]
    # The default solver on CSR Liouvillians is the fastest of its solvers and formats here.
    undriven = qutip.liouvillian(hamiltonian, jumps).to("csr")
    per_i, per_q = (qutip.liouvillian(h / 2).to("csr") for h in (a + a.dag(), 1j * (a - a.dag())))

    def solve(field):
        i, q = np.pad(field, ((0, 0), (0, 1))) / sample_rate
        system = qutip.QobjEvo([undriven, [per_i, i], [per_q, q]], tlist=np.arange(len(i)), order=0)
        result = qutip.mesolve(
            system, qutip.qdiags(start), [0, len(i) - 1], options={"nsteps": 10**9}
        )
        return result.final_state.diag().real.tolist()

    fields = [np.array(field) for field in fields]
    solve(fields[0][:, :200])
    began = time.process_time()
    found = [solve(field) for field in fields]
    seconds = time.process_time() - began
    return {"name": f"QuTiP {qutip.__version__}", "seconds": seconds, "populations": found}


serve(populations)
