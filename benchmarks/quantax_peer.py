"""The baseline case in Quantax, on one core. `speed.py --quantax PYTHON` runs this in that environment."""

import json
import os
import sys
import time

import numpy as np

CHAINS, WARMUP, SWEEPS = 16, 15, 30


def main(pairing):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax.numpy as jnp  # only now, so that its threads inherit the one core
    import quantax as qtx

    sites = len(pairing)
    qtx.set_random_seed(1)
    qtx.sites.Triangular(round(sites**0.5), Nparticles=(sites // 2, sites // 2))
    pairing = pairing * (-1) ** np.arange(sites)[:, None]  # undoes its sign (−1)^i on each up spin
    # In chunks of a fixed size, or it would compile again for every number of antiparallel bonds.
    state = qtx.state.Variational(qtx.model.SingletPair(jnp.asarray(pairing, jnp.float32)), max_parallel=2048)
    hamiltonian = qtx.operator.Heisenberg()
    sampler = qtx.sampler.SpinExchange(state, CHAINS, thermal_steps=WARMUP * sites, sweep_steps=sites)

    def energies():
        return np.asarray(hamiltonian.Oloc(state, sampler.sweep())) / (4 * sites)  # it uses Pauli matrices

    energies()  # neither compilation nor warm-up is charged to it
    start = time.process_time()
    found = np.array([energies() for _ in range(SWEEPS)])
    print(json.dumps({"energies": found.T.tolist(), "cpu_time": time.process_time() - start}))


if __name__ == "__main__":
    main(np.load(sys.argv[1]))
