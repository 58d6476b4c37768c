"""The two paths of the sampler on the growth model, with real stocks and from the command line."""

import json
import subprocess
import sys

import numpy as np
import pytest
from stocks import production

from gadus.estimation.common.settings import FitSettings
from gadus.estimation.growth.fit import fit_form, problems
from gadus.estimation.growth.settings import GrowthSettings
from gadus.estimation.sampling.convergence import rhat_and_ess

pytestmark = pytest.mark.slow


def means_and_errors(run):
    """For ln r, ln K, ln σ and each year's log biomass: the mean and its Monte Carlo error."""
    posterior = run["posterior"]
    scalars = [posterior[name].values for name in ("r", "K", "process_sd")]
    logs = np.log([*scalars, *np.moveaxis(posterior["biomass"].values, -1, 0)])
    return logs.mean(axis=(1, 2)), logs.std(axis=(1, 2)) / np.sqrt(rhat_and_ess(logs)[1])


def test_the_paths_agree_on_albacore(shared, monkeypatch):
    (problem,) = problems(production(shared, "albacore"), GrowthSettings(), FitSettings())
    runs = []
    for path in ("auto", "public"):
        monkeypatch.setenv("GADUS_SAMPLER", path)
        runs.append(fit_form(problem, FitSettings(draws=2500), seed=1).run)
    (fast, fast_error), (public, public_error) = map(means_and_errors, runs)
    assert [run.attrs["converged"] for run in runs] == [1, 1]
    assert (fast != public).all()
    assert (abs(fast - public) < 4 * np.hypot(fast_error, public_error)).all()


CHANGED_NUTPIE = """
from gadus import cli
from gadus.estimation.sampling.cached import nuts
del nuts._nutpie().ProgressType.template_callback
cli.main()
"""


def test_the_main_job_survives_a_change_in_nutpie(tmp_path):
    call = [sys.executable, "-c", CHANGED_NUTPIE, "advise", "northern-cod", "--out", tmp_path]
    done = subprocess.run(call, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    (warning,) = [line for line in done.stderr.splitlines() if "Warning" in line]
    assert warning.startswith("Warning: gadus cannot use its fast sampler")
    assert "template_callback" in warning
    assert json.loads((tmp_path / "summary.json").read_bytes())["converged"]
    assert "figure-kobe" in (tmp_path / "report.html").read_text(encoding="utf-8")
