import copy
import itertools
import random

import pytest

from paperlib.paper import parameters

RUN = {"preset": "quick", "method": "vmc", "kind": "gapless", "size": 18, "j_prime": 0.33}


def lists_of(contents):
    return [
        lines
        for part in ("lengths", "choices")
        for table in contents[part].values()
        for lines in table.values()
    ]


def every_run():
    """Each value that some line names, and one that none does."""
    values = {"preset": parameters.PRESETS, "method": list(parameters.SETTINGS["lengths"]["paper"])}
    for name, other in (("kind", "mine"), ("size", 8), ("j_prime", 0.45)):
        named = [line[name] for lines in lists_of(parameters.SETTINGS) for line in lines if name in line]
        values[name] = sorted(
            {other, *(v for one in named for v in (one if isinstance(one, list) else [one]))}
        )
    return [dict(zip(values, run, strict=True)) for run in itertools.product(*values.values())]


def test_every_run_has_a_length_whatever_the_order_of_the_lines(monkeypatch):
    runs = every_run()
    settings = [parameters.run_settings(**run) for run in runs]
    assert all(len(one.keys() & {"samples", "sweeps", "time"}) == 1 for one in settings)
    shuffled = copy.deepcopy(parameters.SETTINGS)
    for lines in lists_of(shuffled):
        random.Random(1).shuffle(lines)
    monkeypatch.setattr(parameters, "SETTINGS", shuffled)
    assert [parameters.run_settings(**run) for run in runs] == settings


def settings_from(monkeypatch, lengths, **choices):
    contents = {"lengths": {"quick": {"vmc": lengths}}, "choices": {"vmc": choices}}
    monkeypatch.setattr(parameters, "SETTINGS", contents)
    return parameters.run_settings(**RUN)


def test_the_narrowest_line_alone_applies(monkeypatch):
    lines = [{"kind": "gapless", "sweeps": 3}, {"size": [6, 18], "sweeps": 2, "chains": 2}, {"sweeps": 1}]
    assert settings_from(monkeypatch, lines) == {"sweeps": 3}
    assert settings_from(monkeypatch, lines[1:]) == {"sweeps": 2, "chains": 2}


def test_a_value_set_in_two_places_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="tie"):
        settings_from(monkeypatch, [{"size": 18, "sweeps": 1}, {"size": [6, 18], "sweeps": 2}])
    with pytest.raises(ValueError, match="sets sweeps in two lists"):
        settings_from(monkeypatch, [{"sweeps": 1}], other=[{"size": 18, "sweeps": 2}])
