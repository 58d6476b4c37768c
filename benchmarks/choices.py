"""The TACs in the table of choices, against full runs of the study with each choice.

python benchmarks/choices.py RESULTS [STUDY ...]

Each STUDY is a file or an example. A full run is kept in RESULTS, so the script can be stopped and resumed.
"""

import json
import re
import sys
import tomllib
from pathlib import Path

import pandas as pd

import gadus

QUICK = {"bayes": {"information": False}, "progress": False}


def keys_of(choice: str, study: dict) -> dict | None:
    """The keys that make this choice, if there are any. `study` is the study with its defaults filled in."""
    if found := re.fullmatch(r"(\S+) (growth|recruitment)( alone)?", choice):
        return {found[2]: {"form": found[1]}}
    if found := re.fullmatch(r"the years from (\d+) alone", choice):
        return {"data": {"years": [int(found[1]), 2100]}, "growth": {"form": study["growth"]["form"]}}
    if found := re.fullmatch(r"the cohorts from (\d+) alone", choice):
        return {"recruitment": {"cohorts": [int(found[1]), 2100], "form": study["recruitment"]["form"]}}
    return {"recruitment": {"cohorts": [1800, 2100]}} if choice == "all cohorts" else None


def rows_of(source: str, folder: Path) -> list[dict]:
    result, rows = gadus.evaluate(source, progress=False), []
    study, msy = tomllib.loads(result.evaluation.attrs["study"]), result.summary["status"]["msy"]["median"]
    tacs = result.summary.get("uncertainty", {}).get("tac_by_choice", {})
    for choice, tac in tacs.items():
        if keys := keys_of(choice, study):
            if not (kept := folder / f"{Path(source).stem} {choice}.json").exists():
                kept.write_text(json.dumps(gadus.evaluate(source, **keys, **QUICK).summary))
            full = json.loads(kept.read_text())
            own = result.summary["advice"]
            rows.append(
                {"study": Path(source).stem, "choice": choice, "held by": own["held_by"], "MSY": msy}
                | {
                    "TAC": own["tac"],
                    "table": tac,
                    "full run": full["advice"]["tac"],
                    "verdict": full["verdict"],
                }
            )
    return rows


if __name__ == "__main__":
    (results := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame([row for source in sys.argv[2:] for row in rows_of(source, results)])
    table["error"] = (table["table"] - table["full run"]) / table["TAC"].clip(lower=table["MSY"] / 5)
    print(table.round(2).to_string())
    print("Median absolute error, as a share of the TAC:", round(table["error"].abs().median(), 3))
