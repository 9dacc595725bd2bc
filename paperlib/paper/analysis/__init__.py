"""Quantities that several notebooks derive from their runs. Notebooks use the names below."""

from ...analysis.blocks import jackknife
from .datasets import by_size, difference, energies, for_energy, from_blocks, pair, stack, take
from .dispersions import along_x, along_y, asymmetry, near_x, rms_difference
from .orders import (
    along_chain,
    around,
    at_corner,
    bond_pairing,
    corner_order,
    dimer_order,
    format_moment,
    incommensurate_peak,
    moment,
)
from .phases import crossing, lowest_ranges
from .sizes import energy_limit, size_limit
from .spectra import cut_momenta, lowest_poles, quarter, spectrum_along_x, spectrum_along_y

__all__ = [
    "along_chain",
    "along_x",
    "along_y",
    "around",
    "asymmetry",
    "at_corner",
    "bond_pairing",
    "by_size",
    "corner_order",
    "crossing",
    "cut_momenta",
    "difference",
    "dimer_order",
    "energies",
    "energy_limit",
    "for_energy",
    "format_moment",
    "from_blocks",
    "incommensurate_peak",
    "jackknife",
    "lowest_poles",
    "lowest_ranges",
    "moment",
    "near_x",
    "pair",
    "quarter",
    "rms_difference",
    "size_limit",
    "spectrum_along_x",
    "spectrum_along_y",
    "stack",
    "take",
]
