"""Sample any model: compile it once, run NUTS, judge the run, and run longer if it did not converge.

A model is a builder, its data, and the few choices that decide its graph:

    def build(data, *, drifts):
        import pymc as pm  # here, so that a run which finds its code in the cache never imports it

        mean = term("slope", data) * data["x"]
        if drifts:
            mean += pm.Deterministic("level", 0.1 * pm.Normal("_steps", dims="year").cumsum(), dims="year")
        pm.Normal("y", mean, term("sd", data), observed=data["y"])

    data = {"x": x, "y": y, "slope": term_data(Prior(mean=0, sd=1)), "sd": term_data(0.2)}
    model = Model(build, data, coords={"year": years}, shape={"drifts": True})
    fit = sample(model, Sampling(), part="demand", seed=1)    # model.pymc() is the pm.Model

- The builder is a module-level function. It takes every number and length from `data`, whose entries are
  tensors, so one compilation serves all data sets, series lengths and priors. Lengths may be 0.
- Free variables and deterministics that are not scalars name their `dims`, which are keys of `coords`.
  A transform must keep a variable's shape.
- Names that start with `_` are left out of the result. Those in it are judged for convergence.
- Chains start near 0 on the unconstrained scale, unless `Model.start` says otherwise.
- Code is kept on disk unless it calls Python or SciPy's compiled functions, or `shape` holds a user's own
  function. Compiling takes time in proportion to the number of operations in the graph.
- `paths` chooses between that cached code and nutpie's public interface.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from gadus.core.errors import InputError
from gadus.core.progress import Progress, silent
from gadus.core.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

    from gadus.estimation.sampling.convergence import Convergence
    from gadus.estimation.sampling.model import Model
    from gadus.estimation.sampling.run import Run


class Sampling(Settings):
    """How long to sample. A fit has exactly `chains` × `draws` draws, however many attempts it took."""

    chains: Annotated[int, Field(ge=1, le=64)] = 4
    """The number of Markov chains."""
    draws: Annotated[int, Field(ge=20, le=100_000)] = 1000
    """The draws that are kept from each chain."""
    tune: Annotated[int, Field(ge=50, le=100_000)] = 400
    """The warm-up iterations of each chain. Default: 400; 200 in an assessment at age."""
    target_accept: Annotated[float, Field(gt=0, lt=1)] = 0.88
    """The target acceptance rate of NUTS. A higher one gives smaller steps and fewer divergences.
    Default: 0.88; 0.9 in an assessment at age; 0.95 for a summary table."""
    attempts: Annotated[int, Field(ge=1, le=4)] = 3
    """The most runs of the sampler. If one falls short, the next tunes for longer, takes smaller steps and
    thins a longer chain."""


@dataclass(frozen=True)
class AttemptSettings:
    tune: int
    thin: int
    target_accept: float
    max_depth: int


def _attempt_settings(sampling: Sampling) -> list[AttemptSettings]:
    """Each attempt tunes for longer, takes smaller steps, and thins a longer run.

    The tree depth is limited, so that a posterior which cannot be sampled fails in minutes and not hours.
    """
    steps = [(1, 1, 0.0, 7), (2, 2, 0.97, 8), (3, 5, 0.99, 8), (6, 15, 0.997, 10)]
    return [
        AttemptSettings(sampling.tune * k, thin, max(sampling.target_accept, least), depth)
        for k, thin, least, depth in steps[: sampling.attempts]
    ]


def sample(
    model: "Model",
    sampling: Sampling,
    *,
    part: str,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
    revise: "Callable[[xr.DataTree], Model] | None" = None,
    quiet: bool = False,
) -> "xr.DataTree":
    """The groups `posterior`, `sample_stats` and `checks`, and the attribute `converged` (0 or 1).

    `part` names the model in messages. The draws depend on `seed` and not on `cores`. After an attempt
    that did not converge, `revise` receives its draws and returns a reparameterised model for the next. A
    `quiet` run reports progress only while it compiles.
    """
    from gadus.estimation.sampling.convergence import FEW_DIVERGENCES, MIN_ESS, Convergence
    from gadus.estimation.sampling.paths import run_nuts
    from gadus.estimation.sampling.run import RunSettings, SamplingError

    sampling_progress = silent if quiet else progress
    size, current = sampling.chains * sampling.draws, model
    attempts: list[tuple[Run, Convergence]] = []
    for number, attempt in enumerate(_attempt_settings(sampling)):
        if number == 1 and attempts[0][1].only_rhat_fails:
            attempt = replace(attempt, tune=sampling.tune, target_accept=sampling.target_accept)
        report = partial(sampling_progress, f"Fitting {part}" + (f", attempt {number + 1}" if number else ""))
        settings = RunSettings(
            chains=sampling.chains,
            draws=sampling.draws,
            seed=int(np.random.SeedSequence([seed, number]).generate_state(1)[0]),
            cores=cores,
            low_rank=current.low_rank,
            **asdict(attempt),
        )
        try:
            run = run_nuts(current, settings, progress, report)
        except SamplingError as error:
            raise InputError(
                f"the {part} model could not be sampled, which happens when fixed values or priors "
                f"rule out the data. The sampler said: {str(error).splitlines()[0]}"
            ) from error
        report(1)
        verdict = Convergence.of(run.values, int(run.statistics["diverging"].sum()), size * attempt.thin)
        attempts.append((run, verdict))
        if size <= MIN_ESS or (verdict.converged and (number or verdict.divergent <= FEW_DIVERGENCES)):
            break
        if number == 1 and sampling.attempts == 3 and verdict.hopeless:
            break
        if revise is not None and not verdict.converged and np.isfinite(verdict.rhat):
            current = revise(_tree(model, run, verdict, part, 0))
    run, verdict = max(reversed(attempts), key=lambda tried: tried[1].converged)
    return _tree(model, run, verdict, part, len(attempts))


def _tree(model: "Model", run: "Run", verdict: "Convergence", part: str, attempts: int) -> "xr.DataTree":
    import xarray as xr

    from gadus.core.checks import checks_dataset

    chains, draws = run.statistics["lp"].shape
    samples = {"chain": np.arange(chains), "draw": np.arange(draws)}
    labels = {dim: np.asarray(model.coords[dim]) for used in run.dims.values() for dim in used}
    posterior = {name: ([*samples, *run.dims[name]], values) for name, values in run.values.items()}
    statistics = run.statistics | {"diverging": run.statistics["diverging"] > 0}
    figures = {"rhat": verdict.rhat, "ess": verdict.ess, "divergences": verdict.divergences}
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs={"converged": int(verdict.converged)}),
            "posterior": xr.Dataset(posterior, samples | labels),
            "sample_stats": xr.Dataset(
                {name: (list(samples), values) for name, values in statistics.items()},
                samples,
                attrs=figures | {"attempts": attempts},
            ),
            "checks": checks_dataset(verdict.checks(part)),
        }
    )
