"""Rewrite the CPU times behind `paperlib list`, given the output folders of the three presets."""

import sys
from pathlib import Path

import pandas as pd

from paperlib.paper import batch, verdicts

if __name__ == "__main__":
    costs = {}
    for folder in sys.argv[1:]:
        for item, data in verdicts.finished_items(Path(folder)).items():
            costs.setdefault(data.preset, {})[item] = round(data.cpu_time)
    pd.DataFrame(costs).to_csv(Path(batch.__file__).with_name("costs.csv"), index_label="item")
