"""What the kernels pass around.

Arrays over sites use a *padded* grid, with the first row and column repeated after the last. A bond's
two ends are then a fixed distance apart and the loops over bonds vectorise. Each site has two *legs*,
which number the rows of the table W first and its columns after them.
"""

from typing import NamedTuple

import numpy as np

from .compiling import allocating

VECTOR = 32  # bonds come in multiples of this, so that their loops leave no scalar remainder
# The numbers of walkers. Given a plain 0 or 1, numba would compile the whole walk once more for that value.
FIRST, SECOND = np.int64(0), np.int64(1)


class Factor(NamedTuple):
    """A Jastrow factor exp(Σ_{i<j} v_ij Sᶻ_i Sᶻ_j)."""

    rows: np.ndarray  # exp(v) from site s to each padded position starts at `row_start[s]`; empty if v = 0
    across: np.ndarray  # (D, P) exp(-v) across each bond; 0 in the padding


class Guide(NamedTuple):
    """A state and a model as arrays: L sites, N fermions, Q padded sites, D directions of P bonds."""

    orbitals: np.ndarray  # (L, 2, N) U, in double precision
    probe: np.ndarray  # (L, 2) one combination of the orbitals, with which a table is checked
    paired: bool  # an up spin fills both its rows (BCS), or each spin fills one (Slater)
    ups: int  # spins that point up
    site: np.ndarray  # (Q,) the site at each padded position
    images: np.ndarray  # (L, 4) the padded positions of each site, with repeats
    ends: np.ndarray  # (D, 2) bond p joins the positions p + ends[d]
    touching: np.ndarray  # (L, D, 2) the bonds that end on each site
    row_start: np.ndarray  # (L,) the rows of a `Factor` overlap, since v is the same from every site
    jastrow: Factor  # the state's own
    importance: Factor  # one more, which steers GFMC's walkers and leaves H_eff as it is
    longitudinal: np.ndarray  # (D,) the coupling of Sᶻ Sᶻ
    transverse: np.ndarray  # (D,) T, if the bond's first spin is up; its real part, if the state is real
    tangent: np.ndarray  # (D,) Im T / Re T
    fixed_phase: bool  # GFMC follows the phase of a complex state; otherwise the sign of its real part
    twist: np.ndarray  # (D,) each direction's weight in 1/K
    shells: np.ndarray  # (S, Q, 4) each position's neighbours in the shells of the control variates
    shell_overlap: np.ndarray  # (S, D) corrects a bond's two shell sums for counting its own spins
    delay: int  # exchanges per gemm


class Walkers(NamedTuple):
    """What n walkers carry."""

    spins: np.ndarray  # (n, L) +1 or -1
    table: np.ndarray  # (n, 2L - N, N) W
    legs: np.ndarray  # (n, 2, Q)
    blocks: np.ndarray  # (n, D, 4, P) W between the legs of a bond's two ends
    onsite: np.ndarray  # (n, Q) W between a site's own legs; Slater states only
    flip: np.ndarray  # (n, Q) the Jastrow ratio for flipping a spin, with that spin's sign
    steer: np.ndarray  # (n, Q) the same for the importance function
    phase: np.ndarray  # (n,) of the amplitude, up to its sign; complex states only
    drift: np.ndarray  # (n,) the largest that a check found in this place's table
    spoiled: np.ndarray  # (n,) how many found it beyond use


class Scratch(NamedTuple):
    """Work space of one thread."""

    pending: np.ndarray  # (2 delay, 2L) delayed updates, by leg
    waiting: np.ndarray  # (1,) rows of `pending` in use
    spread: np.ndarray  # (2, 2, Q) the newest update, by leg of each padded site
    ratio: np.ndarray  # (D, P) real part of each exchange's amplitude ratio
    sums: np.ndarray  # (D, 2) of the negative ratios' sizes, and of the positive ratios
    rates: np.ndarray  # (D, 2) jump rate per unit of ratio, likewise
    probed: np.ndarray  # (2L,) `Guide.probe` by leg
    stream: np.ndarray  # (1,) random generator


@allocating
def new_scratch(guide: Guide, walkers: Walkers) -> Scratch:
    directions = len(guide.ends)
    return Scratch(
        np.empty((2 * guide.delay, 2 * len(guide.orbitals)), walkers.table.dtype),
        np.zeros(1, np.int64),
        np.empty((2, 2, len(guide.site)), walkers.table.dtype),
        np.empty(guide.jastrow.across.shape, walkers.flip.dtype),
        np.empty((directions, 2)),
        np.ones((directions, 2)),
        np.empty(2 * len(guide.orbitals), guide.probe.dtype),
        np.zeros(1, np.uint64),
    )
