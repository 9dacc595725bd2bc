"""Tables that map bond vectors to amplitudes, such as a state's hopping or a model's exchange."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from frozendict import frozendict

from . import checks
from .lattice import Lattice

Amplitudes = Mapping[Any, float]


def parameter_name(table: str, key: tuple[int, ...]) -> str:
    return f"{table}({','.join(map(str, key))})"


def checked_amplitudes(table: str, entries: object, lattice: Lattice, *, mirror: bool = True) -> Amplitudes:
    """The `entries` of the field named `table`: sorted, frozen, and with each bond given once."""
    example = (0, 1, 0) if table == "cell_pairing" else (1, 0)
    if not isinstance(entries, Mapping):
        raise ValueError(f"{table}={entries!r} is no dictionary. Write it as {{{example}: 1.0}}.")
    relation = "mirror images" if mirror else "opposite"
    checked: dict[tuple, float] = {}
    key_of_images: dict[tuple, tuple] = {}
    for given, value in entries.items():
        whole = isinstance(given, tuple) and all(isinstance(n, int | np.integer) for n in given)
        if not whole or len(given) != len(example) or not any(given[-2:]):
            raise ValueError(f"The key {given!r} of {table} is no bond. Use integers as in {example}.")
        key = tuple(map(int, given))
        if lattice.is_chain and key[-1]:
            raise ValueError(f"The key {key} of {table} leaves the chain. Use keys of the form (n, 0).")
        if len(key) == 2:
            first = key_of_images.setdefault(lattice.images(key, mirror), key)
            if first != key:
                raise ValueError(
                    f"The keys {first} and {key} of {table} are {relation}, and each stands for both. "
                    "Keep one."
                )
        checked[key] = checks.finite(parameter_name(table, key), value)
    return frozendict(sorted(checked.items()))
