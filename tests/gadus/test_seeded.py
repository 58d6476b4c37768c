"""Every bundled example gives its stored results, so that no change to them goes unseen.

After a change that should move them, give the reason in the changelog, run `gadus advise EXAMPLE --out
FOLDER/EXAMPLE` on each, and then `python tests/gadus/test_seeded.py FOLDER`.
"""

import json
import sys
from pathlib import Path

import pytest

import gadus
from gadus.data import bundled

STORED = Path(__file__).with_name("seeded.json")
TOLERANCE = {False: 0.005, True: 0.05}
"""By whether the example is fitted. Another processor or library gives a sampler other draws."""


def figures(result):
    """Without the rule `bayes`. With two stocks, rounding alone can move its search to another optimum.

    Also without a TAC that the risk limit sets from a sampler's draws, since other draws move it by 10%.
    """
    summary, means = result.summary, result.evaluation["summary"]["mean"].sel(metric="mean_catch")
    found = {"tac": summary["advice"]["tac"], "msy": summary["status"]["msy"]["median"]}
    if summary["fitted"] and summary["advice"].get("held_by") == "risk" and found["tac"] > 0:
        del found["tac"]
    means = means.isel(scenario=0, missing_dims="ignore").to_series().drop("bayes", errors="ignore")
    return found | {f"mean catch under {rule}": catch for rule, catch in means.items()}


@pytest.mark.slow
@pytest.mark.parametrize("example", bundled.studies())
def test_an_example_gives_its_stored_results(example, advised):
    result, stored = gadus.load(advised(example)), json.loads(STORED.read_text())[example]
    tolerance = TOLERANCE[result.summary["fitted"]]
    assert figures(result) == pytest.approx(stored, rel=tolerance, abs=0.1 * tolerance * stored["msy"])


if __name__ == "__main__":
    each = {example: figures(gadus.load(Path(sys.argv[1], example))) for example in bundled.studies()}
    rounded = {example: {key: float(f"{x:.6g}") for key, x in one.items()} for example, one in each.items()}
    STORED.write_text(json.dumps(rounded, indent=1) + "\n")
