"""Rank the Barents paper's six strategies under other recruitment curves for the test bed's cod.

python benchmarks/barents_ranking.py [--data DIR]
"""

import argparse
from pathlib import Path

from calibrate_barents import DATA, calibrate

from gadus.papers import barents_scenarios as scenarios
from gadus.papers.barents import B4, at_the_papers_values
from gadus.papers.barents_tables import read_barents
from gadus.pipeline import stages as pipeline
from gadus.policy.two_stock.settings import TestBed
from gadus.studies.two_stock.managing import setting_of

FORMS = ("hockey-stick", "beverton-holt", "ricker")


def main(data: Path) -> None:
    job = pipeline.prepare("barents", at_the_papers_values(B4["inferred"]) | {"seed": 0}, until="policy")
    barents, solved = read_barents(data), pipeline.run(job, until="policy")
    for form in FORMS:
        study = job.study.model_copy(update={"testbed": TestBed(**calibrate(barents, form=form))})
        runs = scenarios.run_scenarios(study, setting_of(study, solved.fit), solved.policy)
        assert study.testbed is not None
        print(f"{form}: sd of log recruits {study.testbed.by_age.recruitment.sd:.3f}")
        for herring in ("constant", "varying"):
            print(f"  {herring} herring: {scenarios.ranking(study, runs, herring)[1]}")
        print(scenarios.long_run(next(iter(runs.values()))).xs("mean", axis=1, level=1).round().to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    main(parser.parse_args().data)
