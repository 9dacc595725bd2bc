import itertools

import pytest

from paperlib.paper import presets


@pytest.mark.parametrize(
    ("given", "planned"),
    [
        ({"sweeps": 10}, {"sweeps": 40_000}),
        ({"sweeps": 50_000}, {"sweeps": 50_000}),
        ({"iterations": 100, "samples": 10}, {"iterations": 100, "samples": 400}),
        ({"walkers": 100, "time": 10, "pieces": 2}, {"walkers": 100, "time": 200, "pieces": 2}),
    ],
)
def test_a_target_error_lengthens_a_run(given, planned, monkeypatch):
    rules = [given, {"size": 18, "noise": 0.02, "target": 1e-4}]
    monkeypatch.setattr(presets, "_contents", lambda: {"rules": rules})
    assert presets.run_settings(size=18) == planned
    assert presets.run_settings(size=12) == given


def test_no_plan_reaches_a_run():
    choices = {
        "preset": presets.PRESETS,
        "method": ("sr", "vmc", "fn", "fne"),
        "kind": ("gapless", "carried", "gapped", "isotropic", "uniform", "longer jastrow"),
        "size": (6, 10, 12, 14, 18, 24, 30),
        "j_prime": (0.1, 0.2, 0.33, 0.4, 0.45, 0.5, 0.6, 0.7, 0.8, 1.0),
    }
    for run in itertools.product(*choices.values()):
        assert not {"noise", "target"} & presets.run_settings(**dict(zip(choices, run, strict=True))).keys()
