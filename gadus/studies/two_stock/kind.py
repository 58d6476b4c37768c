"""A study of two interacting stocks, as the pipeline runs it. Status and advice are the predator's."""

from collections.abc import Mapping

import xarray as xr

from gadus.core.errors import InputError
from gadus.pipeline.kind import Fitting, Job, Kind, Managing, Reporting, Stage
from gadus.policy.compute import parallel
from gadus.policy.mse.settings import MAX_CELLS
from gadus.policy.mse.validation import check_size
from gadus.policy.rules.rule import SEEN, check_arguments
from gadus.policy.two_stock.settings import ALSO_SEEN, PATHS
from gadus.reports.blocks import Section
from gadus.reports.two_stock.cards import ADVICE_KEYS, two_stock_cards
from gadus.studies import production_reference
from gadus.studies.two_stock import fitting
from gadus.studies.two_stock.rule_words import TwoStockRules
from gadus.studies.two_stock.stock_draws import stock_draws_of
from gadus.studies.two_stock.study import TwoStockStudy
from gadus.studies.two_stock.testbed import check_assessment


def check(job: Job[TwoStockStudy], stage: Stage) -> None:
    study = job.study
    production_reference.check_keys(study)
    draws, policy = study.fit.chains * study.fit.draws, study.policy
    cases = len(policy.discount) * min(draws, policy.draws)
    if stage != "fit" and parallel.cluster() is None and 2 * cases * policy.nodes**2 > MAX_CELLS:
        raise InputError(
            f"[policy]: {cases:,} cases × {policy.nodes}² nodes would pass the limit of "
            f"{MAX_CELLS * 8e-9:.0f} GB. Lower draws or nodes, or run on a cluster with --scheduler."
        )
    if stage == "evaluation":
        check_assessment(job)
        for rule in (*study.rules, *(rule.prey for rule in study.rules if rule.prey)):
            check_arguments(rule, seen=(*SEEN, *ALSO_SEEN))
        built_in = study.evaluation.built_in_rules(len(policy.discount))
        check_size(
            built_in,
            study.rules,
            study.scenarios,
            study.evaluation,
            posterior_draws=draws,
            paths=PATHS,
            priced=study.predator.demand is not None,
        )


def managing() -> Managing:
    from gadus.studies.two_stock.managing import MANAGING

    return MANAGING


def sections(stages: Mapping[str, xr.DataTree]) -> list[Section]:
    from gadus.reports.two_stock.sections import two_stock_sections

    return two_stock_sections(stages)


KIND = Kind(
    TwoStockStudy,
    check,
    Fitting(fitting.read, fitting.fit, stock_draws_of, production_reference.reference, fitting.parts),
    managing,
    Reporting(sections, TwoStockRules, ADVICE_KEYS, two_stock_cards),
)
