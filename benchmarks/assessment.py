"""The assessment at age: against SAM, on its defaults, for speed, and on simulated stocks.

    python benchmarks/assessment.py RESULTS sam        medians, intervals and Mohn's rho beside SAM's
    python benchmarks/assessment.py RESULTS defaults   convergence, time, memory and advice
    python benchmarks/assessment.py RESULTS speed      effective samples a second, beside the plain model
    python benchmarks/assessment.py RESULTS coverage   intervals on simulated stocks
    python benchmarks/assessment.py RESULTS medians    risk from the joint posterior and from its medians

Each row is kept in RESULTS, and is not worked out again. `medians` reads the runs of `defaults`.
"""

import json
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import simulated_at_age
import tomli_w
from stocks import parser
from timing import process

import gadus
from gadus.core.draws import SAMPLES
from gadus.core.noise import Noise
from gadus.estimation.age_structured.assessment.fit import fit_assessment
from gadus.estimation.sampling.convergence import Convergence
from gadus.pipeline.stages import prepare
from gadus.policy.age_structured.system import AgeSystem
from gadus.policy.mse.loop import simulate
from gadus.policy.rules.forms import constant_catch
from gadus.policy.rules.rule import Variants
from gadus.studies.age_structured.assessed import specification_of
from gadus.studies.age_structured.reference import fishery_in_use

SAM = {
    "north-sea-cod": ((2, 4), 0.06, 0.11),
    "iceland-cod": ((5, 10), 0.10, -0.11),
    "norway-coastal-cod": ((4, 8), 0.35, -0.27),
    "nss-herring": ((5, 12), None, None),
    "nea-cod": ((5, 10), 0.03, 0.01),
    "nea-saithe": ((4, 7), -0.02, 0.05),
    "iceland-haddock": ((4, 7), 0.05, -0.14),
    "north-sea-herring": ((2, 6), -0.08, -0.11),
    "mackerel": ((4, 8), -0.12, -0.02),
}
"""The ages of mean F, and SAM's Mohn's rho of SSB and of F. SAM did not converge on one stock."""
Row = dict[str, Any]


def assess(folder: Path, f_ages: tuple[int, int], **fit: Any) -> tuple[Any, float]:
    """The assessment alone, with its peels, and the CPU seconds that it took."""
    start = time.process_time()
    job = prepare(folder, {"stock": {"f_ages": f_ages}, "fit": fit}, until="fit")
    tree = fit_assessment(specification_of(job.study, job.inputs.tables), seed=0)
    return tree, time.process_time() - start


def convergence(fit: Any) -> Row:
    return {key: fit["sample_stats"].attrs[key] for key in ("rhat", "ess", "divergences", "attempts")}


def against_sam(stock: str, data: Path, results: Path) -> Row:
    (f_ages, *rho), folder = SAM[stock], data / "at-age" / stock
    (fit, _), sam, row = assess(folder, f_ages, priors="sam"), pd.read_csv(folder / "sam_years.csv"), {}
    for name, theirs in zip(("ssb", "fbar"), rho, strict=True):
        low, median, high = fit["posterior"][name].quantile([0.02275, 0.5, 0.97725], SAMPLES).values
        row[f"{name} gap"] = float(np.abs(median / sam[name] - 1).mean())
        row[f"{name} width"] = float(
            (np.log(high / low) / np.log(sam[f"{name}_high"] / sam[f"{name}_low"])).mean()
        )
        row[f"{name} rho"] = float(fit["retrospective"]["mohn_rho"].sel(quantity=name))
        row[f"{name} SAM's rho"] = theirs
    return row | convergence(fit)


def on_defaults(stock: str, data: Path, results: Path) -> Row:
    study = {"data": {"folder": str(data / "at-age" / stock)}, "stock": {"f_ages": SAM[stock][0]}}
    (path := results / f"{stock}.toml").write_text(tomli_w.dumps(study))
    wall, cpu, megabytes = process("-m", "gadus", "advise", path, "--out", results / stock)
    result = gadus.load(results / stock)
    summary, rho = result.summary, result.fit["retrospective"]["mohn_rho"]
    row = convergence(result.fit) | {"converged": result.converged, "wall": wall, "cpu": cpu, "MB": megabytes}
    row |= {"ssb rho": float(rho.sel(quantity="ssb")), "verdict": summary["verdict"]}
    return row | {key: summary["advice"][key] for key in ("last_catch", "tac")}


def speed(stock: str, data: Path, results: Path) -> Row:
    """Both sample SAM's model, on the same quantities. Compiling is left out, and our peels are counted."""
    import nutpie

    folder, f_ages = data / "at-age" / stock, SAM[stock][0]
    assess(folder, f_ages, priors="sam", chains=1, draws=20, tune=50, peels=0)
    fit, ours = assess(folder, f_ages, priors="sam")
    model = gadus.pymc_model(folder, stock={"f_ages": f_ages}, fit={"priors": "sam"})
    compiled, start = nutpie.compile_pymc_model(model), time.process_time()
    trace = nutpie.sample(compiled, chains=4, seed=0, progress_bar=False, save_warmup=False)
    theirs = time.process_time() - start
    draws = {variable.name: trace["posterior"][variable.name].values for variable in model.free_RVs}
    plain = Convergence.of(draws, int(trace["sample_stats"]["diverging"].sum()), 4000)
    ess = fit["sample_stats"].attrs["ess"]
    row = {"ess": ess, "cpu": ours, "plain ess": plain.ess, "plain cpu": theirs, "plain rhat": plain.rhat}
    gap = np.abs(trace["posterior"]["ssb"].median(SAMPLES) / fit["posterior"]["ssb"].median(SAMPLES) - 1)
    return row | {"ratio": ess / ours / (plain.ess / theirs), "largest gap in ssb": float(gap.max())}


def coverage(number: str, data: Path, results: Path) -> Row:
    """From a quarter of the default draws."""
    stock, row = simulated_at_age.simulate(int(number)), {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = simulated_at_age.write(stock, Path(scratch))
        fit, _ = assess(folder, stock.f_ages, chains=2, draws=500, attempts=1, peels=0)
    for name in ("ssb", "fbar"):
        low, median, high = fit["posterior"][name].isel(year=-1).quantile([0.05, 0.5, 0.95]).values
        truth = stock.truth[name].iloc[-1]
        row |= {
            f"{name} inside": float(low <= truth <= high),
            f"{name} log error": float(np.log(median / truth)),
        }
    return row | convergence(fit)


def against_medians(stock: str, data: Path, results: Path) -> Row:
    """The chances that follow from the catch of ICES's rule, if it is kept up for five years."""
    run = gadus.load(results.with_name("defaults") / stock)
    job = prepare(results.with_name("defaults") / f"{stock}.toml", {}, until="evaluation")
    joint, row = fishery_in_use(replace(job, reference=run.reference), run.fit), {}
    central = replace(joint.central().take(0 * joint.draws), draws=joint.draws)
    tac = float(run.evaluation["options"]["option_tac"].sel(option="Rule: ices"))
    for name, fishery in {"joint": joint, "medians": central}.items():
        model = AgeSystem(fishery).model(job.study.evaluation.model_copy(update={"years": 6}), Noise(0))
        cube = simulate(model, [Variants("constant", constant_catch, {"catch": np.array([tac])})]).isel(
            rule=0
        )
        row[f"{name} P(F > Fmsy)"] = float((cube.fishing.isel(year=0) > model.reference["fmsy"]).mean())
        row[f"{name} sd of ln SSB a year on"] = float(np.log(cube.biomass.isel(year=1)).std())
        row |= {f"{name} P(SSB < Blim) {k} years on": float(cube.p_below[k]) for k in (1, 5)}
    return {"tac": tac} | row


PARTS: dict[str, tuple[Callable[[str, Path, Path], Row], list[str]]] = {
    "sam": (against_sam, [stock for stock, (_, rho, _) in SAM.items() if rho is not None]),
    "defaults": (on_defaults, list(SAM)),
    "speed": (speed, ["north-sea-cod"]),
    "coverage": (coverage, [str(number) for number in range(1, 101)]),
    "medians": (against_medians, ["iceland-cod", "north-sea-cod"]),
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("results", type=Path)
    arguments.add_argument("part", choices=PARTS)
    arguments.add_argument("stocks", nargs="*")
    given = arguments.parse_args()
    (work, stocks), folder = PARTS[given.part], given.results.resolve() / given.part
    folder.mkdir(parents=True, exist_ok=True)
    for stock in given.stocks or stocks:
        if not (path := folder / f"{stock}.json").exists():
            path.write_text(json.dumps(work(stock, given.data, folder), default=float))
    rows = {path.stem: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}
    table = pd.DataFrame.from_dict(rows, orient="index")
    print((table.describe() if given.part == "coverage" else table).round(3).to_string())


if __name__ == "__main__":
    main()
