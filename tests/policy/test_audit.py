"""The audit finds faults that are planted in a sound run, and the run still ends with whole results."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gadus
from gadus.core.checks import read_checks
from gadus.models.fleet import Fleet
from gadus.policy.biomass.system import BiomassSystem
from gadus.policy.mse import assessment, catch_options, limits, precaution
from gadus.policy.mse.operating_model import OperatingModel

pytestmark = pytest.mark.slow

STUDY = {
    "start": {"year": 2025, "biomass": {"median": 500, "cv": 0.2}, "catch": 150},
    "growth": {"r": {"median": 0.4, "cv": 0.2}, "K": 1000, "process_sd": 0.1},
    "demand": {"form": "constant", "price": 2},
    "fit": {"chains": 1, "draws": 60},
    "policy": {"nodes": 40, "objective": "yield"},
    "bayes": {"knots": 3, "information": False},
    "evaluation": {"years": 4, "draws": 100},
}


def failed(result):
    return {check.name for check in read_checks(result.evaluation) if check.name.startswith("Audit: ")}


def changed(owner, name, change):
    def plant(monkeypatch):
        sound = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, **keys: change(sound(*given, **keys), *given))

    return plant


def biased_today(seen, model, state, t):
    return seen | {"catch_at": lambda F: model.settings.assessment_bias * seen["catch_at"](F)}


def falling_risk(found, *given):
    return found.assign(p_overfishing=found["p_overfishing"].copy(data=1 - found["p_overfishing"].values))


FAULTS = {
    "the catch at F": changed(assessment, "_median_catch", lambda catch, *_: 1.1 * catch),
    "one catch for one F": changed(
        catch_options, "_first_year", lambda found, *_: found.assign(option_f=1.1 * found["option_f"])
    ),
    "the first TAC": changed(OperatingModel, "observe", biased_today),
    "a closure": changed(Fleet, "revenue", lambda revenue, *_: revenue + 1),
    "the order of the options": changed(catch_options, "_first_year", falling_risk),
    "MSY": changed(BiomassSystem, "catch_at_fmsy", lambda catch, *_: 1.2 * catch),
    "finite numbers": changed(Fleet, "revenue", lambda revenue, *_: np.nan * revenue),
    "simple rules": changed(
        limits.Limits, "best", lambda rule, *_: replace(rule, function=replace(rule.function, f=0.05))
    ),
    "the rule in words": changed(
        precaution.Precautionary, "bounds", lambda tacs, *_: {name: 1.05 * tac for name, tac in tacs.items()}
    ),
}


def test_a_sound_run_passes():
    assert not failed(gadus.evaluate(STUDY, progress=False))


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_found(name, monkeypatch):
    FAULTS[name](monkeypatch)
    result = gadus.evaluate(STUDY, progress=False)
    assert f"Audit: {name}" in failed(result)
    assert any("fails its audit" in reason for reason in result.summary["verdict_reasons"][:2])


def test_advice_that_the_fleet_cannot_take_fails():
    rule = {"name": "greedy", "form": "constant-catch", "catch": 5000}
    result = gadus.evaluate(STUDY, rules=[rule], evaluation={"advice": "greedy"}, progress=False)
    assert failed(result) == {"Audit: a catch within reach"}


@pytest.mark.parametrize(
    ("plant", "said"),
    [
        (FAULTS["the catch at F"], "sets a TAC that gives F"),
        (changed(assessment, "_median_catch", lambda catch, *_: np.nan * catch), "not finite"),
        (changed(BiomassSystem, "catch_at_fmsy", lambda *_: 1 / 0), "could not be made"),
    ],
)
def test_a_failed_audit_is_on_the_sheet_of_a_whole_result(plant, said, monkeypatch, tmp_path):
    plant(monkeypatch)
    result = gadus.advise(STUDY, out=tmp_path / "out", progress=False)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["verdict"] != "accept" and said in " ".join(summary["verdict_reasons"])
    assert "fails its audit" in repr(result)
    assert said in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert gadus.load(tmp_path / "out").summary["verdict"] == summary["verdict"]
