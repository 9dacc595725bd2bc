"""Small systems with known answers.

The numbers come from full sums and diagonalisation by an independent implementation.
"""

from dataclasses import replace

import numpy as np

from paperlib import Heisenberg, Lattice, Ordered, ProjectedBCS, SpinonState, Spiral, dirac_state

FOUR = Lattice.triangular(4, 4)


def bcs(j_prime, cell, t, mu, deltas, lattice=FOUR, **more):
    pairing = dict(zip([(1, 0), (0, 1), (1, 1)], deltas, strict=True))
    return Heisenberg(lattice, j_prime), ProjectedBCS(lattice, {(1, 0): t}, pairing, mu, cell=cell, **more)


def chains(l1, l2, along, across, mu, *, j_prime, unit=1.0, **more):
    lattice, pairing = Lattice.triangular(l1, l2), {(1, 0): unit * along, (0, 1): unit * across}
    return Heisenberg(lattice, j_prime), ProjectedBCS(lattice, {(1, 0): unit}, pairing, unit * mu, **more)


def ring(length, **more):
    lattice, kind = Lattice.chain(length), SpinonState if length % 2 else ProjectedBCS
    return Heisenberg(lattice), kind(lattice, {(1, 0): 1.0}, {(1, 0): 2.947, (3, 0): 0.737}, **more)


def ladder(length, v, boundary="antiperiodic"):
    """Two chains, and a state with the Jastrow factor exp(v M²/2) for each chain of total spin M."""
    model = Heisenberg(Lattice.triangular(length, 2), 0.3)
    jastrow = {(distance, 0): v for distance in range(1, length // 2)} | {(length // 2, 0): v / 2}
    pairing = {(1, 0): 1.7, (0, 1): 0.02, (3, 0): 0.3}
    return model, ProjectedBCS(
        model.lattice, {(1, 0): 1}, pairing, jastrow=jastrow, boundary=(boundary, "periodic")
    )


def spiral(flux, lattice=FOUR, pitch=np.pi / 2, field=0.6):
    hopping, jastrow = {(1, 0): 1.4, (0, 1): 1.0}, {(1, 0): -0.3, (0, 1): -0.1}
    return Heisenberg(lattice, 0.8), Spiral(
        lattice, pitch, field=field, flux=flux, hopping=hopping, jastrow=jastrow
    )


def gapped(size, **more):
    return bcs(0.8, "2x1", -1.0, 0.243, (2.33, 1.42, 0.215), Lattice.triangular(size, size), **more)


def d_wave(lattice, **couplings):
    pairing = {(1, 0): 2.0, (0, 1): -1.7, (1, 1): 0.3, (2, -1): 0.2}
    jastrow = {(1, 1): 0.1, (0, 1): -0.1}
    state = ProjectedBCS(lattice, {(1, 0): -1.0, (0, 1): -0.9}, pairing, 0.1, jastrow, mirror=False)
    return Heisenberg(lattice, **couplings), state


def cone(lattice, pitch, sz, **couplings):
    jastrow = {(1, 0): -0.3, (0, 1): -0.1}
    state = Spiral(
        lattice, pitch, field=0.8, hopping={(1, 0): 1.4, (0, 1): 1.0}, jastrow=jastrow, sz=sz, zeeman=0.7
    )
    return Heisenberg(lattice, 0.6, **couplings), state


def optimised_cone():
    """As `optimize` returns it. Its phase is nearly the same everywhere, and a few places are sticky."""
    jastrow = {(0, 1): -2.34, (1, 0): -4.02, (1, 1): -2.18, (2, 0): -2.0}
    hopping = {(1, 0): 2.86, (0, 1): 1.0}
    return Heisenberg(FOUR, 0.6), Spiral(
        FOUR, np.pi / 2, field=0.71, hopping=hopping, jastrow=jastrow, sz=2, zeeman=1.82
    )


def kagome_liquid():
    lattice = Lattice.kagome(2, 2)
    hopping = dict(zip(lattice.directions, (1.0, 0.9, 1.1, 0.8, 1.2, 1.0), strict=True))
    jastrow, pairing = {(0, 1, 0, 0): -0.2, (2, 0, 1, 0): 0.1}, {(0, 2, 0, 0): 0.3, (1, 0, 1, 0): 0.5}
    return Heisenberg(lattice), replace(
        dirac_state(lattice), hopping=hopping, pairing=pairing, jastrow=jastrow
    )


def canted_honeycomb():
    lattice, jastrow = Lattice.honeycomb(2, 3, twist=(0.4, -0.7)), {(0, 1, 0, 0): -0.3, (1, 1, 0, 1): 0.1}
    model = Heisenberg(lattice, 0.8, j2=0.1, xxz=0.8, dm={(1, 0, 1, 0): 0.2})
    return model, Ordered(lattice, [[[(0.5, 0, 0.4), (-0.5, 0.1, 0.4)]]], jastrow=jastrow, sz=1)


def uneven_cell():
    """Its sites have different numbers of neighbours, and its S(q) never repeats."""
    lattice = Lattice.from_cell([(1.3, 0), (0.4, 1.1)], [(0, 0), (0.53, 0.07), (0.21, 0.49)], (2, 2))
    bonds = {(0, 1, 0, 0): 1.0, (0, 2, 0, 0): 0.7, (1, 0, 1, 0): 0.8, (2, 0, 0, 1): 1.1, (2, 1, 0, 1): 0.3}
    hopping = dict(zip(bonds, (1.0, 0.6, -0.5, 0.9, 0.3), strict=True))
    pairing = dict(zip(bonds, (1.2, 0.9, 1.0, 1.4, -0.2), strict=True))
    return Heisenberg(lattice, exchange=bonds), ProjectedBCS(
        lattice, hopping, pairing, 0.1, {(1, 2, 0, 0): 0.2}
    )


def rungs(length):
    lattice, pairing = Lattice.ladder(length), {(0, 0, 1, 0): 1.0, (1, 1, 1, 0): 1.0, (0, 1, 0, 0): -1.6}
    return Heisenberg(lattice, 1.3), ProjectedBCS(lattice, dict.fromkeys(pairing, -1.0), pairing, -0.3)


def three_sublattices(lattice, first, second, third, **more):
    vectors = np.array([first, second, third])
    return Heisenberg(lattice), Ordered(lattice, vectors[np.subtract(*np.indices((3, 3))) % 3], **more)


DM = {(0, 1): 0.1, (-1, 1): -0.1}
TWISTED = Lattice.triangular(4, 4, twist=(8 * 1.8, 4 * 1.8))  # closes a pitch of 1.8
A = bcs(0.5, "1x1", 1.0, -0.2, (1.48, 0.689, 0.256))
B = gapped(4)
C = bcs(0.85, "2x1", -1.0, 0.25, (2.4, 1.6, 0.2))
CASES = {"A": A, "B": B, "C": C}
KNOWN = {
    "vmc": {"A": -0.50064015, "B": -0.50848492, "C": -0.50998661},
    "k_inverse": {"A": 1.00308055, "B": 1.12383143, "C": 1.16314434},
    "fn": {"A": -0.50238456, "B": -0.51120964, "C": -0.51297931},
    "fne": {"A": -0.50239057, "B": -0.51147892, "C": -0.66866873},
    "ground": {"A": -0.50611269, "B": -0.51821993, "C": -0.52123588},
    "bond_vmc": {"A": -0.16665957, "B": -0.15711936, "C": -0.15071389},
    "bond_fn": {"A": -0.16448087, "B": -0.15932878, "C": -0.15604558},
}
RING_14 = {"vmc": -0.44726651, "ground": -0.44739640, "decay": [1.02619705, 0.65318002, 0.46309274]}
RING_22 = {"vmc": -9.78410776, "ground": -9.78688065}  # totals

# Every kind of wave function passes the same tests.
STATES = {
    "1x1 cell": A,
    "2x1 cell": B,
    "jastrow": gapped(4, jastrow={(1, 0): -0.2, (1, 1): 0.1}),
    "dimerised": gapped(4, cell_pairing={(0, 1, 0): 3.0, (1, 0, 1): 0.8}),
    "uniform hopping": bcs(1.0, "2x1", -1.0, 0.2, (3.0, 3.0, 0.2), uniform_hopping=True),
    "oblong": bcs(0.4, "1x1", 1.0, -0.1, (1.6, 0.6, 0.2), Lattice.triangular(6, 2), jastrow={(0, 1): 0.1}),
    "ring": ring(10),
    "one spinon": ring(11, momentum=4),
    "three spinons": ring(11, momentum=1, spinons=3),
    "square with j2": d_wave(Lattice.square(4, 4), j2=0.5),
    "long bonds": d_wave(
        Lattice.square(4, 3), exchange={(1, 0): 1.0, (0, -1): 0.8, (2, 0): 0.2, (-3, 2): 0.1}
    ),
    "triangular with j2": (Heisenberg(FOUR, 1.0, j2=0.125), B[1]),
    "ring with j2": (Heisenberg(Lattice.chain(10), j2=0.3), ring(10)[1]),
    "spiral": spiral(np.pi),
    "spiral without flux": spiral(0, Lattice.triangular(6, 3), 2 * np.pi / 3, field=2.5),
    "xxz and dm at sz = 2": (replace(B[0], xxz=0.7, dm=DM), replace(B[1], sz=2, jastrow={(1, 0): -0.2})),
    "ring with dm": (
        Heisenberg(Lattice.chain(10), xxz=0.8, dm={(1, 0): 0.3, (-2, 0): 0.1}),
        ring(10, jastrow={(1, 0): -0.1})[1],
    ),
    "ferromagnetic j2": (replace(B[0], j2=-0.1, xxz=1.3), B[1]),
    "twisted liquid": bcs(
        0.6, "2x1", -1.0, 0.2, (2.3, 1.2, 0.2), Lattice.triangular(6, 2, twist=(1.1, -0.6))
    ),
    "kagome": kagome_liquid(),
    "canted honeycomb": canted_honeycomb(),
    "uneven cell": uneven_cell(),
    "ladder": rungs(6),
    "Y state": three_sublattices(
        Lattice.triangular(3, 3),
        (0, 0, -1),
        (1, 0, 0.6),
        (-1, 0, 0.6),
        flux=0,
        hopping={(1, 0): 1.0, (0, 1): 0.6},
        sz=0.5,
        jastrow={(1, 0): -0.3},
    ),
    "cone": cone(FOUR, np.pi / 2, 2),
    "twisted cone": cone(TWISTED, 1.8, -3, xxz=0.8, dm={(0, -1): 0.2, (2, 1): 0.1, (1, -3): 0.15}),
}


def assert_within(result, name, exact, *, error_below, sigmas=4, **where):
    """Two-sided up to single precision, and with an error small enough for that to mean something."""
    value, error = result[name].isel(where).values, result[f"{name}_error"].isel(where).values
    assert np.all(error < error_below), f"{name}: the error {error} tests nothing"
    assert np.all(np.abs(value - exact) <= sigmas * error + 1e-6), f"{name}: {value} ± {error}, not {exact}"


def same_bits(one, other):
    return one.drop_attrs().identical(other.drop_attrs())
