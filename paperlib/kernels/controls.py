"""Control variates: sums over bonds whose mean under |ψ|² is exactly zero.

Undoing an exchange turns its ratio r into 1/r. If s(r) = r² s(1/r), then |ψ|² s is the same flow in both
directions, and Σ s(r) A vanishes on average for every A that changes sign with the direction.
"""

import numpy as np

from .arrays import Guide
from .compiling import inner

SHELLS = 6
# Where each kind starts among the controls of one class of bonds, and their total number.
ODD_IN_RATIO, ROTATION, LINEAR_FLOW, DAMPED_FLOW, CONTROLS = 0, 6, 7, 7 + SHELLS, 7 + 2 * SHELLS


@inner
def add_controls(
    guide: Guide, spins: np.ndarray, ratios: np.ndarray, weight: float, buffer: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out`, whose first row is for the bonds along the chains and second for those between."""
    real = ratios.dtype.type
    zero, one = real(0), real(1)
    spin, aligned = buffer[0], buffer[1]
    for q in range(len(spin)):
        spin[q] = spins[guide.site[q]]

    for d in range(len(guide.ends)):
        ratio, live, total = ratios[d], guide.jastrow.across[d], out[min(d, 1)]
        first, second = spin[guide.ends[d, 0] :], spin[guide.ends[d, 1] :]
        a0 = a1 = a2 = r0 = r1 = r2 = rotation = zero
        for p in range(len(ratio)):
            r, size = ratio[p], abs(ratio[p])
            inverse = one / (one + size)
            odd, even = (one - size) * inverse, size * inverse * inverse
            a0 += size * odd
            r0 += r * odd
            a1 += size * odd * even
            r1 += r * odd * even
            a2 += size * odd * even * even
            r2 += r * odd * even * even
            rotation += r - first[p] * second[p] * real(live[p] > zero)  # xx + yy = 2 zz in a singlet
        for n, value in enumerate((a0, r0, a1, r1, a2, r2, rotation)):
            total[ODD_IN_RATIO + n] += weight * value

    # Here A is the exchange's effect on the Ising energy of one shell of neighbours.
    for shell in range(SHELLS):
        near = guide.shells[shell]
        for q in range(len(spin)):
            aligned[q] = spin[q] * (
                spins[near[q, 0]] + spins[near[q, 1]] + spins[near[q, 2]] + spins[near[q, 3]]
            )
        for d in range(len(guide.ends)):
            ratio, overlap = ratios[d], real(guide.shell_overlap[shell, d])
            first, second = aligned[guide.ends[d, 0] :], aligned[guide.ends[d, 1] :]
            linear = damped = zero
            for p in range(len(ratio)):
                change, size = first[p] + second[p] + overlap, abs(ratio[p])
                linear += ratio[p] * change
                damped += size * size / ((one + size) * (one + size)) * change
            out[min(d, 1), LINEAR_FLOW + shell] += weight * linear
            out[min(d, 1), DAMPED_FLOW + shell] += weight * damped
