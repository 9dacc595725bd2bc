"""The sizes and errors that the notebooks name."""

import pytest

from paperlib.paper import files, parameters

ISOTROPIC = ["table2", "fig12", "fig14", "fig15", "fig16", "fig17"]


@pytest.mark.parametrize("item", files.notebooks())
def test_a_larger_preset_never_asks_for_a_larger_error(item):
    smoke, quick, paper = (parameters.notebook_settings(preset, item) for preset in parameters.PRESETS)
    for name in (name for name in paper if name.endswith("_error")):
        assert smoke[name] >= quick[name] >= paper[name] > 0


@pytest.mark.parametrize("preset", parameters.PRESETS)
@pytest.mark.parametrize(
    ("name", "items"),
    [
        ("optimum_error", ["table1", "table3", "fig19", "text3"]),
        ("optimum_error", ["fig07", "fig08", "fig09", "fig10", "fig18", "fig20", "fig22", "beyond3"]),
        ("optimum_error", ["fig21", "fig23"]),
        ("target_error", ["fig21", "fig23"]),
        ("optimum_error", ["fig03", "fig04", "text1"]),
        ("optimum_error", ISOTROPIC),
        ("target_error", ISOTROPIC),
        ("target_error", ["fig07", "fig08", "fig09", "fig10", "beyond3"]),
        ("target_error", ["fig18", "fig20"]),
        ("weight_error", ["fig10", "beyond3"]),
    ],
)
def test_notebooks_that_share_runs_name_the_same_error(preset, name, items):
    assert len({parameters.notebook_settings(preset, item)[name] for item in items}) == 1
