"""The public path of the sampler, and the change to it when the fast path is broken."""

import signal
import sys
from dataclasses import replace

import numpy as np
import pytest
from numba.core import compiler as numba_compiler

from gadus.core.errors import GadusWarning, InputError
from gadus.estimation.sampling import cached, paths, public
from gadus.estimation.sampling.cached import machine_code, nuts
from gadus.estimation.sampling.convergence import rhat_and_ess
from gadus.estimation.sampling.model import Model
from gadus.estimation.sampling.run import COMPILING
from gadus.estimation.sampling.sampler import Sampling, sample

pytestmark = pytest.mark.slow

SHORT = Sampling(chains=2, draws=100, tune=100)


def build(data):
    """A normal mean for each item, and a Poisson rate with a gamma prior, which PyMC transforms."""
    import pymc as pm

    mean = pm.Normal("mean", 0, 3, dims="item")
    pm.Normal("y", mean ** data["power"], data["sd"], observed=data["y"])
    rate = pm.Gamma("rate", 3, 1)
    pm.Potential("_counts", 7 * np.log(rate) - 4 * rate)
    pm.Deterministic("table", mean[:, None] + data["offsets"], dims=("item", "column"))


def conjugate(y, *, sd=2.0, power=1):
    data = {"y": np.array(y, float), "sd": sd, "power": power, "offsets": [0.0, 10.0]}
    return Model(build, data, {"item": [f"item {i}" for i in range(len(y))], "column": [1990, 1991]})


def fit(model, sampling=SHORT, **options):
    return sample(model, sampling, part="test", **{"seed": 1} | options)


@pytest.fixture(autouse=True)
def _new_process(monkeypatch):
    monkeypatch.delenv("GADUS_SAMPLER", raising=False)
    monkeypatch.setattr(paths, "_fast_path_failed", False)


@pytest.fixture
def on_public(monkeypatch):
    monkeypatch.setenv("GADUS_SAMPLER", "public")


@pytest.fixture(params=["auto", "public"])
def on_each(request, monkeypatch):
    monkeypatch.setenv("GADUS_SAMPLER", request.param)


def mean_and_error(draws):
    """The mean over (chain, draw), and its Monte Carlo error."""
    return draws.mean(), draws.std() / np.sqrt(rhat_and_ess(draws[None])[1][0])


@pytest.mark.parametrize("y", [[], [3.0], [1, 4, -2, 6, 3]])
def test_each_path_gives_the_posterior_in_closed_form(on_each, y):
    result = fit(conjugate(y), Sampling(draws=10_000))
    posterior, variance = result["posterior"], 1 / (1 / 9 + 1 / 4)
    exact = [(posterior["rate"].values, 10 / 5, 10 / 25)]
    exact += [(posterior["mean"].values[..., i], variance * y[i] / 4, variance) for i in range(len(y))]
    assert result.attrs["converged"] == 1
    for draws, mean, var in exact:
        for moment, truth in ((draws, mean), ((draws - mean) ** 2, var)):
            found, error = mean_and_error(moment)
            assert abs(found - truth) < 4 * error
    np.testing.assert_allclose(posterior["table"].sel(column=1991), posterior["mean"] + 10)


def test_the_paths_give_the_same_tree_and_the_same_log_density(monkeypatch):
    def layout(tree):
        return {
            node.path: (list(node.attrs), {name: (x.dims, x.shape) for name, x in node.variables.items()})
            for node in tree.subtree
        }

    def constant(tree):
        """What remains of `lp` without the terms that vary."""
        mean, rate = tree["posterior"]["mean"].values, tree["posterior"]["rate"].values
        normal = -(mean**2 / 18 + (mean - [1, 2]) ** 2 / 8).sum(axis=-1)
        return tree["sample_stats"]["lp"].values - normal - 10 * np.log(rate) + 5 * rate

    fast = fit(conjugate([1, 2]))
    monkeypatch.setenv("GADUS_SAMPLER", "public")
    slow = fit(conjugate([1, 2]))
    assert layout(slow) == layout(fast)
    assert slow["posterior"].coords.to_dataset().identical(fast["posterior"].coords.to_dataset())
    np.testing.assert_allclose(constant(slow), constant(fast).mean(), atol=1e-9)


def test_the_public_path_compiles_once_for_similar_lengths_and_repeats_its_draws(on_public):
    first, tasks = fit(conjugate([1, 2]), cores=1)["posterior"], []
    fit(conjugate([5, 4, 3, 2], sd=1.0), progress=lambda task, done: tasks.append(task))
    assert set(tasks) == {"Fitting test"}
    longer = fit(conjugate(np.arange(12)), progress=lambda task, done: tasks.append(task))
    assert COMPILING in tasks
    assert longer["posterior"]["mean"].shape == (2, 100, 12)
    assert fit(conjugate([1, 2]), cores=2)["posterior"].equals(first)
    assert not fit(conjugate([1, 2]), seed=2)["posterior"].equals(first)


@pytest.mark.parametrize("mode", [-2, 2])
def test_chains_start_where_the_model_says(on_each, mode):
    model = replace(conjugate([4.0], sd=0.02, power=2), start={"mean": mode}, jitter=0.05)
    draws = fit(model, Sampling(chains=8, draws=30, tune=100))["posterior"]["mean"]
    assert float(abs(draws - mode).max()) < 0.1


def test_the_public_path_tries_again_and_thins(on_public):
    result = fit(conjugate([1, 2]), Sampling(chains=2, draws=300, target_accept=0.05))
    assert result["sample_stats"].attrs["attempts"] > 1
    assert result["posterior"]["rate"].shape == result["sample_stats"]["diverging"].shape == (2, 300)
    statistics = result["sample_stats"]
    assert (statistics["n_steps"] >= 2 ** statistics["tree_depth"]).all()  # it counts the dropped draws too


def rename_a_module(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba.core.compiler_lock", None)
    monkeypatch.delitem(sys.modules, f"{cached.__name__}.compiler", raising=False)
    monkeypatch.setattr(machine_code, "_programs", {})


def rename_a_compiler_class(monkeypatch):
    """Only for our own code, since Numba itself would use the new name."""
    from gadus.estimation.sampling.cached import compiler

    renamed = type(sys)(numba_compiler.__name__)
    vars(renamed).update({name: x for name, x in vars(numba_compiler).items() if name != "Flags"})
    monkeypatch.setattr(compiler, "compiler", renamed)
    monkeypatch.setattr(machine_code, "_programs", {})


def rename_a_sampler_method(monkeypatch):
    monkeypatch.delattr(nuts._nutpie().ProgressType, "template_callback")


@pytest.mark.parametrize("change", [rename_a_module, rename_a_compiler_class, rename_a_sampler_method])
def test_a_changed_library_costs_one_warning(change, monkeypatch):
    with monkeypatch.context() as forced:
        forced.setenv("GADUS_SAMPLER", "public")
        expected = fit(conjugate([1, 2]))["posterior"]
    change(monkeypatch)
    with pytest.warns(GadusWarning, match="cannot use its fast sampler") as raised:
        results = [fit(conjugate([1, 2]))["posterior"] for _ in range(2)]
    assert len(raised) == 1
    assert all(result.equals(expected) for result in results)


def test_a_model_that_rules_out_its_data_is_not_a_broken_path(on_each):
    with pytest.raises(InputError, match="test model could not be sampled"):
        fit(conjugate([1.0], sd=0.0))
    assert not paths._fast_path_failed


def test_a_fault_in_a_model_is_not_a_broken_path():
    def without_dims(data):
        import pymc as pm

        pm.Normal("x", shape=3)

    with pytest.raises(TypeError, match="must name each of its dims"):
        fit(Model(without_dims, {}))
    assert not paths._fast_path_failed


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_progress_is_reported_and_can_stop_a_run(on_each, error):
    def stop(task, done):
        if 0 < done < 1:
            if error is KeyboardInterrupt:
                signal.raise_signal(signal.SIGINT)
            raise error

    with pytest.raises(error):
        fit(conjugate(np.ones(5)), Sampling(draws=100_000), progress=stop)
    assert not paths._fast_path_failed


def test_an_interrupted_import_is_not_a_broken_path(monkeypatch):
    def interrupted():
        raise ImportError("initialization failed") from KeyboardInterrupt()

    monkeypatch.setattr(nuts, "_nutpie", interrupted)
    monkeypatch.setattr(public, "prepare", None)
    with pytest.raises(KeyboardInterrupt):
        fit(conjugate([1.0]))


def test_an_unknown_choice_of_path_is_refused(monkeypatch):
    monkeypatch.setenv("GADUS_SAMPLER", "publik")
    with pytest.raises(InputError, match="Did you mean 'public'"):
        fit(conjugate([1.0]))


def test_the_fast_path_leaves_no_name_of_its_own_copies_for_later_code_to_call():
    from gadus.estimation.sampling.cached.compiler import compile_model

    program = compile_model(conjugate([1.0, 2.0]))
    assert program.prefix.encode() in program.code
    assert b"NRT_decref" not in program.code
