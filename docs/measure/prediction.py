"""The error of the next cycle's predicted counts in a batch's runs, and that of "no change".

python docs/measure/prediction.py BATCH > predictions.csv
"""

import json
import sys
from pathlib import Path

import pandas as pd

import lexmpc

batch, rows = Path(sys.argv[1]), []
for run in json.loads((batch / "batch.json").read_text())["runs"]:
    table = lexmpc.Run(batch / run["folder"]).reasons.predictions
    links = table.query("kind == 'link' and step == 0").dropna(subset="outcome")
    if len(links):
        row = {"scenario": run["scenario"], "label": run["name"], "seed": run["seed"]}
        for name, count in {"model": links.predicted, "no_change": links.now}.items():
            error = count - links.outcome
            row |= {f"{name}_mean": error.abs().mean(), f"{name}_rms": (error**2).mean() ** 0.5}
        rows.append(row)
pd.DataFrame(rows).round(4).to_csv(sys.stdout, index=False)
