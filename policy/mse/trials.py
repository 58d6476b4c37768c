"""Run rules in each of a study's scenarios, with simulated data and refits where the study asks for them.

With refits, simulations run in blocks. A block's noise depends on its number alone, so every rule and
scenario meets the same noise, on any number of workers, and after a restart.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gadus.core.errors import InputError
from gadus.core.noise import Noise
from gadus.core.progress import Progress, silent
from gadus.policy.compute import parallel
from gadus.policy.mse.draws import Positions, evenly_spaced, labels_of, positions
from gadus.policy.mse.loop import Simulator, simulate
from gadus.policy.mse.models import OperatingModels
from gadus.policy.mse.observation import JoinedIndex
from gadus.policy.mse.own_estimator import OwnEstimator
from gadus.policy.mse.procedure import Estimator, ManagedModel, Procedure, TrueStock
from gadus.policy.mse.saved_pieces import run_saved
from gadus.policy.mse.settings import BASE_SCENARIO, REFIT, REFIT_DRAWS, Conditions, Scenario
from gadus.policy.rules.rule import Variants, free_name

BLOCK = 25


class Trials:
    """`procedure` is None if nothing in the study needs simulated data. `folder` keeps finished blocks."""

    def __init__(
        self,
        models: OperatingModels,
        scenarios: Sequence[Scenario] = (),
        procedure: Procedure | None = None,
        *,
        folder: Path | None = None,
        progress: Progress = silent,
    ) -> None:
        self.models, self.scenarios, self._procedure = models, scenarios, procedure
        self._folder, self._progress = folder, progress
        base, names = models.settings, [scenario.name for scenario in scenarios]
        self.base = free_name(BASE_SCENARIO, names)
        self.settings = {self.base: base} | {scenario.name: base.under(scenario) for scenario in scenarios}
        self.refitting = [name for name, own in self.settings.items() if getattr(own, "manager", "") == REFIT]
        self.draws, self.origins = models.judged_draws, models.origins
        if self.refitting:
            self.draws = positions(len(models.system), models.system.judged_parity, base.draws or REFIT_DRAWS)
            self.origins = models.system.origins(self.draws)
        self.foreign = list(procedure.others) if procedure else []
        """The scenarios whose operating model is not the study's own."""

    @cached_property
    def weights(self) -> dict[str, float]:
        """Of the scenarios that are pooled, summing to 1. Empty if no scenario has a weight."""
        given = {one.name: w for one in self.scenarios if (w := getattr(one, "weight", None)) is not None}
        own = getattr(self.models.settings, "weight", None)
        weights = {self.base: 1.0 if own is None else own} | given if given else {}
        return {name: weight / sum(weights.values()) for name, weight in weights.items() if weight}

    @cached_property
    def _index(self) -> JoinedIndex:
        assert self._procedure is not None
        return JoinedIndex(self._procedure.real, getattr(self.models.settings, "rule_indices", None))

    def monitored(self, model: Any, chosen: Positions, noise: Noise, rules: Sequence[Variants]) -> Simulator:
        """One of the study's own models with its shortcut, and with simulated data if `rules` need them."""
        if self._procedure is None:
            return model
        return self._managed(self._procedure.own, model, chosen, model.settings, noise, rules, None)

    def _managed(
        self,
        stock: TrueStock,
        truth: Any,
        chosen: Positions,
        settings: Any,
        noise: Noise,
        rules: Sequence[Variants],
        estimator: Estimator | None,
    ) -> ManagedModel:
        procedure, at_age = self._procedure, None
        assert procedure is not None
        if estimator is not None and procedure.at_age is not None:
            assert stock.at_age is not None
            at_age = stock.at_age(procedure.at_age, truth.dynamics, chosen, settings, noise)
        return ManagedModel(
            *(truth, stock.past.isel(draw=chosen), procedure.real, self.models.judged, settings, noise),
            index=self._index if any("index" in rule.needs for rule in rules) else None,
            estimator=estimator,
            at_age=at_age,
            foreign=stock is not procedure.own,
        )

    def _estimator(self, name: str) -> Estimator:
        procedure, settings = self._procedure, self.settings[name]
        assert procedure is not None
        if function := getattr(settings, "estimator", None):
            return OwnEstimator(
                function, procedure.real, self.models.today, procedure.at_age, procedure.real_at_age
            )
        return self._built_in_estimator

    @cached_property
    def _built_in_estimator(self) -> Estimator:
        assert self._procedure is not None and self._procedure.estimator is not None
        return self._procedure.estimator(self.models.settings)

    def _truth(
        self, name: str, part: slice, noise: Noise, *, tuning: bool
    ) -> tuple[TrueStock, Any, Positions]:
        assert self._procedure is not None
        settings, count = self.settings[name], len(self.draws)
        parity = self.models.system.judged_parity ^ tuning
        if (stock := self._procedure.others.get(name)) is None:
            chosen = positions(len(self.models.system), parity, count)[part]
            return self._procedure.own, self.models.model(chosen, settings, noise), chosen
        total = stock.past.sizes["draw"]
        halved = total >= 2 * min(count, REFIT_DRAWS)
        chosen = (positions(total, parity, count) if halved else evenly_spaced(total, count))[part]
        shared = {key: getattr(settings, key) for key in (*Conditions.model_fields, "years")}
        truth = stock.system.model_of(chosen, stock.settings.model_copy(update=shared), noise)
        if truth.years[0] != (year := self.models.judged.years[0]):
            raise InputError(
                f"[[scenarios]] '{name}': its operating model starts in {truth.years[0]}, and the advice is "
                f"for {year}. Give both studies the same last catch and interim year, in [forecast]."
            )
        return stock, truth, chosen

    def run(self, rules: Sequence[Variants], *, only: Sequence[str] = (), tuning: bool = False) -> xr.Dataset:
        """`simulate`'s cube along `scenario` if there are any, or `only` names some.

        Tuning has other draws and noise than judging.
        """
        paths, names = self.models.settings.paths and not tuning, list(only or self.settings)
        noise = Noise(self.models.noise.seed, "tuning") if tuning else self.models.noise
        if self.refitting:
            cubes = self._in_blocks(rules, names, noise, tuning=tuning)
        else:
            chosen = self.models.tuning_draws if tuning else self.draws
            cubes, progress = [], silent if tuning else self._progress
            for name in names:
                is_made = name == self.base and not tuning
                truth = (
                    self.models.judged if is_made else self.models.model(chosen, self.settings[name], noise)
                )
                model = self.monitored(truth, chosen, noise, rules)
                cubes.append(simulate(model, rules, paths=paths, progress=progress))
        if not (self.scenarios or only):
            return cubes[0]
        return xr.concat(cubes, pd.Index(names, name="scenario", dtype=object))

    def _in_blocks(
        self, rules: Sequence[Variants], names: Sequence[str], noise: Noise, *, tuning: bool
    ) -> list[xr.Dataset]:
        """These cubes have paths, which are few."""
        variants = [variant for rule in rules for variant in rule.chunks(1)]
        firsts, pieces = range(0, len(self.draws), BLOCK), {}
        key = partial(_piece_name, tuning)
        for name in names:
            for first in firsts:
                own = replace(noise, purpose=f"{noise.purpose} {first}")
                stock, truth, chosen = self._truth(name, slice(first, first + BLOCK), own, tuning=tuning)
                managed = partial(self._managed, stock, truth, chosen, self.settings[name], own, rules)
                plain = managed(None)
                refits = managed(self._estimator(name)) if name in self.refitting else plain
                for rule in variants:
                    pieces[key(name, rule, first)] = refits if rule.needs_assessment else plain, rule
        task = f"Tuning {rules[0].name} with refits" if tuning else "Simulating rules with refits"
        done = run_saved(_simulated, pieces, self._folder, task=task, progress=self._progress)
        labels = labels_of(self._procedure.own.past["draw"].values, self.draws) if self._procedure else None
        return [
            xr.concat(
                [_joined([done[key(name, rule, first)] for first in firsts], labels) for rule in variants],
                "rule",
            )
            for name in names
        ]


def _piece_name(tuning: bool, scenario: str, rule: Variants, first: int) -> str:
    values = {name: value.tolist() for name, value in rule.values.items()}
    return hashlib.sha256(json.dumps([tuning, scenario, rule.name, values, first]).encode()).hexdigest()[:24]


def _simulated(piece: tuple[ManagedModel, Variants]) -> xr.Dataset:
    with parallel.workers(cores=1):
        return simulate(piece[0], [piece[1]])


def _joined(blocks: Sequence[xr.Dataset], labels: Any) -> xr.Dataset:
    shares = [name for name, variable in blocks[0].data_vars.items() if "draw" not in variable.dims]
    cube = xr.concat([block.drop_vars(shares) for block in blocks], "draw").assign_coords(draw=labels)
    for name in shares:
        pooled = sum(block[name].values * block.sizes["draw"] for block in blocks) / len(labels)
        cube[name] = blocks[0][name].copy(data=pooled)
    return cube
