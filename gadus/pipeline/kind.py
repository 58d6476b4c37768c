"""What a kind of study provides to the pipeline, which stores, reuses and reports its stages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeVar

from pydantic import Field

from gadus.core.errors import unknown
from gadus.core.progress import Progress, silent
from gadus.core.settings import Settings, Text
from gadus.data.errors import Caveat
from gadus.data.units import money
from gadus.pipeline.rule_words import Rules
from gadus.policy.reference.settings import Forecast, ReferencePoints
from gadus.reports.common.headline import Card, headline

if TYPE_CHECKING:
    import xarray as xr

    from gadus.data.read import Table
    from gadus.policy.advice import AdviceProblem
    from gadus.policy.mse.observation import Observations
    from gadus.policy.mse.procedure import TrueStock
    from gadus.policy.mse.settings import EvaluationSettings, Scenario
    from gadus.policy.reference.in_use import Basis
    from gadus.policy.rules.rule import Rule
    from gadus.reports.blocks import Section
    from gadus.studies.money import Account

Stage = Literal["fit", "reference", "policy", "evaluation"]
STAGES: tuple[Stage, ...] = ("fit", "reference", "policy", "evaluation")

TEST_BED = "[testbed] assessment"
"""In a job's `operating_models`, the name of the study from which its test bed is built."""

KINDS = {
    "biomass": "gadus.studies.biomass.kind",
    "age-structured": "gadus.studies.age_structured.kind",
    "two-stock": "gadus.studies.two_stock.kind",
}
"""For each value of a study's `model` key, the module that holds its `KIND`."""


class Study(Settings):
    """The keys of every study. Each kind adds its tables."""

    later: ClassVar[Mapping[str, Stage]] = {
        **dict.fromkeys(("reference_points", "forecast"), "reference"),
        "policy": "policy",
        **dict.fromkeys(("bayes", "rules", "scenarios", "evaluation"), "evaluation"),
    }
    """The first stage that each table bears on, if not the fit. Changing the table keeps earlier stages."""

    name: Text = ""
    """The title of the report. Default: the name of the file."""
    model: str = "biomass"
    """The kind of study: `"biomass"`, `"age-structured"` or `"two-stock"`.
    Default: `"biomass"`, unless the data are by age or are a summary table with no survey."""
    unit: Text = ""
    """The unit of biomass and catch. It is only a label, and converts nothing. Default: from the data."""
    money_unit: Text = ""
    """The unit of a price times a catch. It is only a label. Default: from the data's headers."""
    note: Text = ""
    """Shown at the top of the report: the place to credit data and to mark inferred values."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The seed of all random numbers. The flag `--seed` overrides it."""
    reference_points: ReferencePoints = Field(default_factory=ReferencePoints)
    """Agreed reference points. They take the place of the estimated ones, which are shown beside them."""
    forecast: Forecast = Field(default_factory=Forecast)
    """The interim year, the next recruits, and the TAC from which changes are measured."""

    if TYPE_CHECKING:  # every kind has these tables, with further keys of its own
        evaluation: EvaluationSettings = Field(default_factory=EvaluationSettings)
        rules: Sequence[Rule] = ()
        scenarios: Sequence[Scenario] = ()

    _remarks: tuple[str, ...] = ()
    """What was changed as the file was read."""


S = TypeVar("S", bound=Study, covariant=True)


@dataclass(frozen=True)
class Inputs:
    """A study's data, read and checked."""

    tables: Mapping[str, Any] = field(default_factory=dict)
    """Data frames and xarray objects, by name. Their contents decide whether a saved stage is still good."""
    remarks: tuple[str, ...] = ()
    """What was understood, assumed or left out, for the terminal and the report."""
    unit: str = ""
    name: str = ""
    money: str = ""
    """The currency of costs and of price times catch, if the data state it."""
    accounts: Mapping[str, "Account"] = field(default_factory=dict)
    """The rows of each fitted demand and cost, by the name of the part."""
    as_read: Mapping[str, "Table"] = field(default_factory=dict)
    """The yearly tables as they were read, for the report: by stock, or under "" if there is one."""

    @property
    def caveats(self) -> list[str]:
        """The remarks that could change the TAC."""
        return list(dict.fromkeys(str(remark) for remark in self.remarks if isinstance(remark, Caveat)))


@dataclass(frozen=True)
class Job(Generic[S]):
    """All that a stage works from."""

    study: S
    inputs: Inputs
    progress: Progress = silent
    operating_models: Mapping[str, "Job[Study]"] = field(default_factory=dict)
    """Other studies whose fits stand for the true stock, by the name of the scenario."""
    fits: Mapping[str, "xr.DataTree"] = field(default_factory=dict)
    """Their fits, from the evaluation on."""
    unfinished: Path | None = None
    """Where a long stage can keep its finished pieces. The folder is for these inputs alone."""
    stated: Study | None = None
    """The study as the user gave it, before any default was filled in from the data."""
    reference: "xr.DataTree | None" = None
    """The reference stage, from the policy on."""

    @property
    def basis(self) -> "Basis":
        from gadus.policy.reference.in_use import Basis

        assert self.reference is not None
        return Basis.of(self.reference, self.study.reference_points, self.study.forecast)

    @property
    def money_unit(self) -> str:
        """Money whose header has a unit is read in single units, whatever multiple the study names."""
        stated, read = self.study.money_unit, self.inputs.money
        chosen = read if read and (not stated or money(stated).multiple != 1) else stated
        return chosen or f"price × {self.inputs.unit or 'catch'}"


@dataclass(frozen=True)
class Fitting:
    """From a study's files to its stock draws. It knows nothing of rules.

    The fit's root has `converged` (0 or 1), and may have `priors` and `resolved`: JSON of the priors as text
    by parameter, and of study tables with their defaults filled in.
    """

    read: Callable[[Any, Path | None], Inputs]
    """Reads the study's data, and the `--data` folder if there is one. Raises all that it can, at once.
    Every `Path` in the study is already absolute, and a data frame may stand in place of one."""
    fit: Callable[[Job[Any]], "xr.DataTree"]
    stock_draws: Callable[["xr.DataTree"], "xr.Dataset | None"]
    """From the fit's tree alone, as `core.stock_draws` defines them. They give the status and the sheet."""
    reference: Callable[[Job[Any], "xr.DataTree"], "xr.DataTree"]
    """The stage that follows the fit, as `core.reference` defines it."""
    parts: Callable[[Any], Sequence[Any]]
    """The subclasses of `studies.parts.StudyPart` that a study may have, in the order of their fits."""
    complete: Callable[[Any, Inputs], Any] = lambda study, inputs: study
    """The study with any defaults that depend on what the data hold."""
    hands_over: Callable[[Any], str | None] = lambda study: None
    """Another `model` that suits the data better. It is used if it takes all of the study's keys."""
    observations: Callable[[Job[Any]], "Observations | None"] = lambda job: None
    """The real catches and indices of one stock."""
    at_age: Callable[[Job[Any], "xr.DataTree"], "xr.Dataset | None"] = lambda job, fit: None
    """The stock's numbers, mortalities, weights and maturity by year and age, at the posterior's medians."""


@dataclass(frozen=True)
class Managing:
    """From a fit to its optimal rules, and to what `policy.advice.advise` works on."""

    solve: Callable[[Job[Any], "xr.DataTree"], "xr.DataTree"]
    problem: Callable[[Job[Any], "xr.DataTree", "xr.DataTree"], "AdviceProblem"]
    true_stock: Callable[[Job[Any], "xr.DataTree"], "TrueStock"] | None = None
    """The fit as the true stock under another study's procedure."""
    conditioned: Callable[..., "TrueStock"] | None = None
    """Stocks of this kind that suit another study's observations."""


@dataclass(frozen=True)
class Reporting:
    """From saved results to words and pages."""

    sections: Callable[[Mapping[str, "xr.DataTree"]], list["Section"]]
    """The kind's own report sections, from whichever stages are saved. The first screen, catch options,
    comparison of rules, table of checks, parameters and provenance are common to all kinds.
    A section with the title of a common one, such as "Diagnostics" or the advice sheet, is added to it."""
    rules: type[Rules] = Rules
    """States the rules of a saved evaluation in words."""
    advice_keys: Mapping[str, type] = field(default_factory=dict)
    """Further keys of the summary's `advice`, with their types. Each is the attribute `advice_KEY`."""
    cards: Callable[[Mapping[str, Any]], list[Card]] = headline
    """The first screen, from the summary."""
    change_by_input: Callable[[Any, Any], dict[str, float]] = lambda old, new: {}
    """From the stages of two runs of this kind, the change in the TAC by the input that caused it."""


@dataclass(frozen=True)
class Kind:
    """A kind's module imports quickly: PyMC, Numba and matplotlib are imported when they are used.

    Each stage returns a tree whose variables have `long_name` and `units`; `{stock}` and `{money}` in `units`
    become the study's units. A `checks` group feeds the warnings and the diagnostics table.
    """

    study: type[Study]
    check: Callable[[Job[Any], Stage], None]
    """Raises, before any work, if the job cannot run as far as this stage."""
    fitting: Fitting
    managing: Callable[[], Managing]
    reporting: Reporting


def kind_of(model: str) -> Kind:
    if model not in KINDS:
        raise unknown("model", model, KINDS)
    return import_module(KINDS[model]).KIND
