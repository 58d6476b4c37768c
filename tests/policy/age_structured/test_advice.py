import pytest

import gadus
from gadus.pipeline.stages import prepare
from gadus.policy.advice import advise
from gadus.policy.age_structured.advice import AgeProblem
from gadus.policy.age_structured.system import AgeSystem
from gadus.policy.mse.fallback import Fallback
from gadus.studies.age_structured.fitting import fishery_of

pytestmark = pytest.mark.slow


def test_a_fallback_has_the_steady_states_of_the_rule_that_follows_it():
    """The report draws the advised rule on the steady-state curve, so it must be there."""
    small = {
        "fit": {"chains": 1, "draws": 20},
        "policy": {"draws": 2},
        "evaluation": {"years": 3, "draws": 10},
    }
    job = prepare("iceland", small, until="evaluation")
    solved = gadus.solve("iceland", progress=False, **small)
    problem = AgeProblem.of(
        AgeSystem(fishery_of(job, solved.fit)),
        solved.policy.to_dataset().isel(discount=0),
        job.study.evaluation,
        search=job.study.bayes,
        fallback=Fallback("index fallback", 12.0, "", capped=False),
    )
    tree = advise(problem, job.study.rules[:1])
    assert (tree.attrs["advice_variant"], tree.attrs["advice_tac"]) == ("index fallback", 12)
    tacs = tree["steady"]["steady_tac"]
    assert tacs.sel(variant="index fallback").values == pytest.approx(tacs.sel(variant="floor 165").values)
