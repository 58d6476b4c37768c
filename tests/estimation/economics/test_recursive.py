import numpy as np
import pandas as pd
import pytest

from gadus.core.errors import InputError
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.economics.recursive import Decisions, fit_recursive
from gadus.estimation.economics.settings import RecursiveSettings
from gadus.estimation.growth.settings import GrowthSettings
from gadus.reports.blocks import Figure
from gadus.reports.parts import recursive
from gadus.reports.style import panels

pytestmark = pytest.mark.slow


def fit(table, growth=None, **rule):
    return fit_recursive(
        table, RecursiveSettings(**rule), GrowthSettings(**growth or {}), FitSettings(), seed=0, cores=1
    )


@pytest.mark.parametrize(
    ("growth", "rule", "published"),
    [
        ({}, {}, {"r": 0.4883, "K": 3700, "gamma": -0.262, "target": 2539.6}),
        ({"r": 0.35}, {}, {"K": 5684.3, "gamma": -0.3892, "target": 2297}),
        ({}, {"target_depletion": 0.5}, {"r": 0.4237, "K": 4489, "gamma": -0.3222}),
    ],
)
def test_the_published_estimates_are_inside_their_intervals(shared, growth, rule, published):
    result = fit(pd.read_csv(shared / "published/northeast-arctic-cod.csv"), growth, **rule)
    assert result.attrs["converged"]
    for name, value in published.items():
        low, high = np.quantile(result["posterior"][f"recursive_{name}"], [0.025, 0.975])
        assert low < value < high, name
    if rule:
        assert not result["posterior"]["recursive_stable"].any()


def test_a_simulated_rule_is_revealed():
    rng, x, h = np.random.default_rng(0), [300.0], [60.0]
    for _ in range(34):
        h.append(h[-1] - 0.2 * (1 - x[-1] / 750) * h[-1] + rng.normal(0, 1))
        x.append((x[-1] + 0.5 * x[-1] * (1 - x[-1] / 1000) - h[-2]) * rng.lognormal(0, 0.03))
    table = pd.DataFrame({"year": range(1980, 2015), "catch": h, "biomass": x * rng.lognormal(0, 0.03, 35)})
    result = fit(table)
    posterior = result["posterior"]
    assert posterior["recursive_target"].median() == pytest.approx(750, rel=0.05)
    assert posterior["recursive_gamma"].median() == pytest.approx(-0.2, abs=0.04)
    assert posterior["recursive_stable"].mean() > 0.95

    (section,) = recursive.sections(result)
    for figure in [block for block in section.blocks if isinstance(block, Figure)]:
        (ax,) = panels()
        figure.draw(ax)
        assert ax.has_data()


def test_too_few_decisions():
    table = pd.DataFrame({"year": range(1990, 1996), "catch": [5, 0, 0, 4, 5, 6], "biomass": 50.0})
    with pytest.raises(InputError, match="there are 3"):
        Decisions.read(table, RecursiveSettings(), GrowthSettings(), FitSettings())
