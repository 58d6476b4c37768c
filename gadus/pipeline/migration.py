"""Bring what an earlier release stored up to date, in memory. No other module knows of old files.

| Format | Release | Known by |
|---|---|---|
| 1 | 0.1 | `versions` in a result |
| 2 | 0.2 | `versions` too, since most of its results say 1. Study files up to here have no `format` |
| 3 | Later ones | `format`, in results and in study files |

`RESULT_STEPS` and `STUDY_STEPS` list the steps in order, each with the format that it leads to. A file goes
through every step whose format is above its own. A step renames or rearranges what was stored, and never
invents a number. The names and the texts here are those of the old files, so they are written out in full.
"""

import json
import re
import tomllib
from collections.abc import Callable, Mapping
from copy import deepcopy
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from gadus.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 3
STUDY_HEADING = "# This run's study, with every default filled in.\n\n"
"""The start of a study file that a run wrote, in every release."""

Tables = dict[str, Any]


class NewerFormat(InputError):
    """A file from a later release, which must be neither read nor replaced."""


def _refuse_newer(place: object, found: int) -> None:
    if found > FORMAT:
        raise NewerFormat(f"{place}: has format {found}, and this gadus reads up to {FORMAT}. Upgrade gadus.")


# Study files. A step changes the tables in place, and returns remarks for the user. The tables are not yet
# checked, so a step must pass over what it does not understand.


def _table(tables: Mapping[str, Any], name: str) -> Tables:
    return found if isinstance(found := tables.get(name), dict) else {}


def _shown_name(usual: str, tables: Mapping[str, Any]) -> str:
    """The name of a built-in rule beside the study's own rules."""
    rules = tables.get("rules")
    taken = [rule.get("name") for rule in rules if isinstance(rule, dict)] if isinstance(rules, list) else []
    while usual in taken:
        usual += " (built in)"
    return usual


def _strategy_names(tables: Mapping[str, Any], prefixes: Any) -> dict[str, str]:
    """Today's usual name of each solved strategy for two stocks, by its old one."""
    discount = _table(tables, "policy").get("discount")
    numbers = range(1, len(discount) + 1) if isinstance(discount, list) else [1]
    pairs = zip(prefixes, ("plug-in-", "no-ridge-"), strict=False)
    return {f"{old}{number}": f"{new}{number}" for old, new in pairs for number in numbers if old != new}


def _rename_strategies(tables: Tables) -> list[str]:
    """The strategies were `A1`, `B1` and so on in format 1, and had a study's own prefixes in format 2."""
    if tables.get("model") != "two-stock":
        return []
    evaluation = _table(tables, "evaluation")
    stated = isinstance(evaluation.get("strategy_prefixes"), list)
    names = _strategy_names(tables, evaluation.pop("strategy_prefixes") if stated else "AB")
    shown = {_shown_name(old, tables): _shown_name(new, tables) for old, new in names.items()}
    renamed = stated and bool(names)
    if isinstance(advice := evaluation.get("advice"), str) and advice in shown:
        evaluation["advice"], renamed = shown[advice], True
    listed = ", ".join(f"{old} is {new}" for old, new in names.items())
    return [f"The solved strategies have new names: {listed}."] * renamed


def _name_the_bayes_advice(tables: Tables) -> list[str]:
    """Up to format 2, `[bayes] cap_risk = false` also made that rule the default advice."""
    if _table(tables, "bayes").get("cap_risk") is not False or "advice" in _table(tables, "evaluation"):
        return []
    if not isinstance(evaluation := tables.setdefault("evaluation", {}), dict):
        return []
    evaluation["advice"] = name = _shown_name("bayes", tables)
    return [
        f"The study has `[bayes] cap_risk = false` and is from before format 3, so the rule '{name}' gives "
        "the advice. Set `[evaluation] advice` to choose the rule."
    ]


def move_to_new_tables(tables: Tables) -> list[str]:
    """Up to format 2, Blim had three keys in `[evaluation]`, and the interim year three in two tables."""
    evaluation, start, moved = _table(tables, "evaluation"), _table(tables, "start"), {}
    share, ssb, origin = (evaluation.pop(key, None) for key in ("blim", "blim_ssb", "blim_from"))
    if ssb is not None:
        moved["reference_points", "blim"] = ssb
    elif origin == "bmsy" or (origin is None and share is not None):
        share = 0.3 if share is None else share
        moved["reference_points", "blim"] = (
            f"{100 * share:.10g}% Bmsy" if type(share) in (int, float) else share
        )
    interim, catch = start.pop("interim", None), start.pop("interim_catch", None)
    if (catch := evaluation.pop("interim_catch", catch)) is not None:
        moved["forecast", "interim_catch"] = catch
    elif interim is False:  # `true` asked for what the data gave by default
        moved["forecast", "interim_f"] = "none"
    for (table, key), value in moved.items():
        if isinstance(new := tables.setdefault(table, {}), dict):
            new.setdefault(key, value)
    return [
        f"{'Blim' if key == 'blim' else 'The interim year'} is now given as "
        f"`[{table}] {key} = {json.dumps(value, default=str)}`."
        for (table, key), value in moved.items()
    ]


def _drop_idle_keys(tables: Tables) -> list[str]:
    """Keys without effect were accepted up to format 2, and so a run's own study can have them."""
    from gadus.pipeline.kind import kind_of
    from gadus.studies.idle_keys import idle_keys

    try:
        study = kind_of(str(tables.get("model"))).study.model_validate(tables)
    except (InputError, ValueError):  # the fault is reported when the study is loaded
        return []
    remarks = []
    for idle in idle_keys(study):
        table = tables.get(idle.table, {})
        if (table if idle.number is None else table[idle.number]).pop(idle.key, None) is not None:
            remarks.append(f"{idle.place} {idle.key} is left out, as it has no effect without {idle.need}.")
    return remarks + _drop_idle_keys(tables) if remarks else []


STUDY_STEPS: list[tuple[int, Callable[[Tables], list[str]]]] = [
    (3, _rename_strategies),
    (3, _name_the_bayes_advice),
    (3, move_to_new_tables),
]


def migrate_study(
    given: Mapping[str, Any], place: str, *, of_a_run: bool = False
) -> tuple[Tables, list[str]]:
    """A study file's tables in today's format, without the key `format`, and remarks on what was changed.

    `of_a_run` says that gadus wrote the file.
    """
    tables = dict(given)
    found = tables.pop("format", 2)
    if type(found) is not int or found < 1:
        raise InputError(f"{place}: format: should be a whole number, such as {FORMAT}; got {found!r:.60}.")
    _refuse_newer(place, found)
    if found == FORMAT:
        return tables, []
    tables = deepcopy(tables)
    remarks = [remark for leads_to, step in STUDY_STEPS if found < leads_to for remark in step(tables)]
    return tables, remarks + _drop_idle_keys(tables) if of_a_run and found < 3 else remarks


# Results. A step returns the tree, which it may change in place. Until the last step, the attribute `study`
# is the text that was stored.


def _study_of(tree: "xr.DataTree") -> Tables:
    return tomllib.loads(tree.attrs["study"])


def _is_fit(tree: "xr.DataTree") -> bool:
    return tree.attrs.get("parent") == ""


def _is_evaluation(tree: "xr.DataTree") -> bool:
    return "advice_rule" in tree.attrs


def _rebuilt(tree: "xr.DataTree", change: Callable[["xr.Dataset"], "xr.Dataset"]) -> "xr.DataTree":
    new = tree.from_dict({node.path: change(node.to_dataset(inherit=False)) for node in tree.subtree})
    new.set_close(tree.close)
    return new


def _add_labels(tree: "xr.DataTree") -> "xr.DataTree":
    """Format 1 recorded neither the code's hash nor the unit of money."""
    stated = _study_of(tree).get("money_unit", "")
    money = stated or f"price × {tree.attrs.get('unit') or 'catch'}"
    tree.attrs = {"code": "", "money_unit": money, "money_stated": int(bool(stated))} | tree.attrs
    return tree


def _add_verdicts(tree: "xr.DataTree") -> "xr.DataTree":
    """No check of format 1 decided a verdict, so such a fit cannot be accepted."""
    import numpy as np

    if "checks" in tree.children:
        checks = tree.children["checks"].to_dataset(inherit=False)
        for name, usual in {"verdict": "accept", "section": ""}.items():
            checks[name] = "check", np.full(checks.sizes["check"], usual)
        tree["checks"] = checks
    if _is_fit(tree):
        finding = "This run was saved by a release that gave no verdict and no fallback. Run it again."
        tree.attrs["caution"] = finding
    return tree


def _rename_spawning_stock(tree: "xr.DataTree") -> "xr.DataTree":
    """In format 1 the spawning stock of the optimal paths by age was `biomass`."""
    if tree.attrs.get("model") != "age-structured" or "central" not in tree.children:
        return tree
    return _rebuilt(tree, lambda group: group.rename(biomass="ssb") if "biomass" in group else group)


def _describe_the_advice(tree: "xr.DataTree") -> "xr.DataTree":
    """What format 1 left unsaid about its rules and catch options, because it was always the same."""
    if not _is_evaluation(tree):
        return tree
    facts = tree.attrs
    clauses = {
        "age-structured": {
            "ices": "take the catch at Fmsy, less in proportion when the spawning stock is below the larger "
            "of 1.4 Blim and half of Bmsy"
        },
        "two-stock": {
            "guarded": f"follow 'no-ridge-1', and close the fishery for {facts.get('predator_name')} while "
            "its spawning stock is below a level that was tuned to the risk"
        },
    }
    tree.attrs = {
        "advice_option": f"Rule: {facts['advice_rule']}",
        "built_in": "{}",
        "tuned": "{}",
        "distinct_draws": tree.sizes["draw"],  # on which that release based its Monte Carlo errors
        "clauses": json.dumps(clauses.get(facts["model"], {})),
        "stated": json.dumps(_study_of(tree)),
        "stated_caveat": "was saved by a release that did not record which keys were stated, so its "
        "defaults count as settings.",
    } | facts
    tree["options"].attrs["afterwards"] = "the advised rule takes over a year later"
    if "replay" in tree.children:
        tree["replay"].attrs |= {"actual": "actual", "perfect": "perfect information"}
    if "hindcast" in tree.children:
        tree["hindcast"].attrs.setdefault("driver", "catches")
    if facts["model"] == "age-structured":
        tree.attrs["reference_points"] = json.dumps({"blim": float(tree["fans"].attrs["blim"])})
    return tree


def _relabel_strategies(tree: "xr.DataTree") -> "xr.DataTree":
    """See `_rename_strategies`."""
    if tree.attrs.get("model") != "two-stock" or not _is_evaluation(tree):
        return tree
    study = _study_of(tree)
    usual = _strategy_names(study, study["evaluation"].get("strategy_prefixes", "AB"))
    shown = {_shown_name(old, study): _shown_name(new, study) for old, new in usual.items()}
    if not shown:
        return tree
    labels = shown | {f"Rule: {old}": f"Rule: {new}" for old, new in shown.items()}
    names = "|".join(map(re.escape, shown))
    in_a_sentence = re.compile(rf"(?<=')(?:{names})(?=')|(?<='guarded' is )(?:{names})(?=,)")

    def relabelled(text: str) -> str:
        return labels.get(text) or in_a_sentence.sub(lambda found: shown[found[0]], text)

    def change(group: "xr.Dataset") -> "xr.Dataset":
        for name in ("rule", "variant", "name", "option", "policy", "strategy", "finding", "remedy"):
            if name in group.variables and (old := group[name]).dtype.kind in "OU":
                new = [relabelled(str(text)) for text in old.values]
                group = group.assign({name: (old.dims, new, old.attrs)})
        return group

    tree = _rebuilt(tree, change)
    facts = tree.attrs
    for key in {"advice_rule", "advice_variant", "advice_option"} & set(facts):
        facts[key] = relabelled(facts[key])
    built_in = json.loads(facts["built_in"])
    facts["built_in"] = json.dumps({usual.get(key, key): relabelled(one) for key, one in built_in.items()})
    if "first_solved" in facts:
        facts["first_solved"] = json.dumps([usual.get(one, one) for one in json.loads(facts["first_solved"])])
    if "advice" in (resolved := json.loads(facts.get("resolved", "{}"))).get("evaluation", {}):
        resolved["evaluation"]["advice"] = relabelled(resolved["evaluation"]["advice"])
        facts["resolved"] = json.dumps(resolved)
    return tree


def _describe_the_horizon(tree: "xr.DataTree") -> "xr.DataTree":
    """By age, present values began with any interim year, and went on for ever if they were discounted."""
    if tree.attrs.get("model") == "age-structured" and _is_evaluation(tree):
        facts, discount = tree.attrs, _study_of(tree)["policy"]["discount"]
        discounted = (discount[0] if isinstance(discount, list) else discount) > 0
        end = "on" if discounted else f"to {int(tree['fans'].dataset['year'][-1])}"
        facts["money_span"] = f"from {facts['advice_year'] - ('interim_catch' in facts)} {end}"
        facts["highest_fishing"] = _study_of(tree)["evaluation"]["max_f"]
    return tree


def _describe_the_rules(tree: "xr.DataTree") -> "xr.DataTree":
    """`suspend_below` always tested the fishable stock, and the fallback's trend counted values."""
    if _is_evaluation(tree):
        tree.attrs |= {"suspends_on_stock": 1, "trend_counts": "values"}
    if "precaution" in tree.attrs:
        # F was always at its highest, and at its full value from twice the closure.
        found = json.loads(tree.attrs["precaution"])
        for rule in found.values():
            rule |= {"highest_f": rule["f"], "full": 2 * rule["closure"], "weight": 0.0}
        tree.attrs["precaution"] = json.dumps(found)
    return tree


def _add_stock_draws(tree: "xr.DataTree") -> "xr.DataTree":
    from gadus.pipeline.kind import kind_of
    from gadus.pipeline.precision import add_stock_draws

    if _is_fit(tree) and (draws := kind_of(tree.attrs["model"]).fitting.stock_draws(tree)) is not None:
        for variable in draws.data_vars.values():
            variable.attrs["units"] = variable.attrs["units"].format(stock=tree.attrs["unit"] or "data units")
        draws.attrs |= {key: tree.attrs[key] for key in ("unit", "warning") if key in tree.attrs}
        add_stock_draws(tree, draws)
    return tree


def _add_cases(tree: "xr.DataTree") -> "xr.DataTree":
    """No check said what it would do to the TAC."""
    import numpy as np

    if "checks" in tree.children:
        checks = tree.children["checks"].to_dataset(inherit=False)
        count = checks.sizes["check"]
        tree["checks"] = checks.assign(factor=("check", np.ones(count)), case=("check", np.full(count, "")))
    return tree


RESULT_STEPS: list[tuple[int, Callable[["xr.DataTree"], "xr.DataTree"]]] = [
    (2, _add_labels),
    (2, _add_verdicts),
    (2, _rename_spawning_stock),
    (2, _describe_the_advice),
    (3, _relabel_strategies),
    (3, _describe_the_horizon),
    (3, _describe_the_rules),
    (3, _add_stock_draws),
    (3, _add_cases),
]


def migrate_result(tree: "xr.DataTree", path: Path) -> "xr.DataTree":
    """A stage or a batch in today's format, with the study that it records."""
    if not isinstance(found := tree.attrs.get("format"), Integral) or "versions" not in tree.attrs:
        raise InputError(f"{path}: is not a gadus result.")
    _refuse_newer(path, int(found))
    if int(found) == FORMAT:
        return tree
    if int(found) < 3:
        found = 1 if json.loads(tree.attrs["versions"])["gadus"].startswith("0.1.") else 2
    for leads_to, step in RESULT_STEPS:
        if int(found) < leads_to:
            tree = step(tree)
    facts, old = tree.attrs, {"format": int(found)}
    study = migrate_study(_study_of(tree) | old, str(path))[0]
    facts |= {"format": FORMAT, "study": tomli_w.dumps({"format": FORMAT} | study)}
    if "stated" in facts:
        stated = json.loads(facts["stated"])
        tables = migrate_study(stated | old | {"model": facts["model"]}, str(path), of_a_run=True)[0]
        facts["stated"] = json.dumps({k: v for k, v in tables.items() if k != "model" or k in stated})
    return tree


def with_reference(stages: Mapping[str, "xr.DataTree"]) -> dict[str, "xr.DataTree"]:
    """Up to format 2 a run had no reference stage. Its points were in the fit and in the evaluation."""
    from gadus.core.reference import Assumptions, Point, reference_tree
    from gadus.core.stock_draws import draws_of
    from gadus.policy.reference.in_use import production_points
    from gadus.policy.reference.settings import ReferencePoints

    if "reference" in stages:
        return dict(stages)
    fit, facts = stages["fit"], stages["evaluation"].attrs if "evaluation" in stages else {}
    tree = reference_tree({}, {}, Assumptions())
    if (draws := draws_of(fit)) is not None:
        stated = ReferencePoints(**tomllib.loads(facts.get("study", "")).get("reference_points", {}))
        points = production_points(draws, stated)
        if fit.attrs["model"] == "age-structured":
            del points.found["btrigger"]
            if "blim" in fit["posterior"]:
                basis = "from the lowest stocks that gave good recruitment, and at most half of Bmsy"
                points.add_blim(stated, fit["posterior"].dataset["blim"], basis)
            points.add("f01", fit["posterior"]["f01"].values)
        for name, value in json.loads(facts.get("reference_points", "{}")).items():
            known = points.found.get(name, Point(value, value))
            points.found[name] = Point(value, known.own, known.basis, known.agreed)
        interim = facts.get("interim_catch")
        forecast = Assumptions(interim_catch=None if interim is None else float(interim))
        tree = reference_tree(points.draws, points.found, forecast)
    tree.attrs = fit.attrs | tree.attrs
    return {"fit": fit, "reference": tree} | dict(stages)


# The hidden manifest of a folder of results.


def migrate_manifest(text: str, folder: Path) -> dict[str, Any]:
    """Up to format 2 it held only the kind of results, and `.written` listed the files without hashes."""
    if text.startswith("{"):
        return json.loads(text)
    listed = folder / ".written"
    names = listed.read_text(encoding="utf-8").split() if listed.is_file() else []
    return {"holds": text.strip(), "of": "", "files": dict.fromkeys(names, ""), "study": ""}
