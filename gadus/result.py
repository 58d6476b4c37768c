"""What a run gives back."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from gadus.core.checks import AUDIT, read_checks
from gadus.core.errors import InputError, unknown
from gadus.core.progress import Progress, silent
from gadus.data.formats.export import csv_text
from gadus.pipeline.folders import Folder
from gadus.pipeline.kind import Job, kind_of
from gadus.pipeline.pairing import draws_of_the_cubes, guarded, own_group
from gadus.pipeline.storage import claimed
from gadus.pipeline.summary import rules_in_words, summarise
from gadus.policy.sweeps import without_sweeps
from gadus.reports.blocks import SHEET, Figure, Section, Table, blocks_of
from gadus.reports.common.headline import Card, further_warnings, subtitle

if TYPE_CHECKING:
    import pandas as pd

    from gadus.reports.page import Opening

_MADE_BY = {"policy": "solve", "evaluation": "evaluate"}


class Result:
    """The results of one run: its stages, and their summary, figures and tables.

    `gadus.advise`, `fit`, `solve`, `evaluate` and `load` return one. Asking for a stage that the run did not
    reach raises `InputError`.

    Parameters
    ----------
    stages : mapping of str to xarray.DataTree
        The stages that were run, of "fit", "reference", "policy" and "evaluation".

    Examples
    --------
    >>> import gadus
    >>> study = {"start": {"year": 2025, "biomass": 400, "catch": 60}, "growth": {"r": 0.4, "K": 1000}}
    >>> result = gadus.evaluate(study, evaluation={"years": 5}, progress=False)
    >>> result.summary["advice"]["year"], round(result.summary["advice"]["tac"])
    (2025, 75)
    """

    def __init__(self, stages: Mapping[str, xr.DataTree]) -> None:
        self._stages = dict(stages)
        self._reported = {name: without_sweeps(tree) for name, tree in stages.items()}
        self._job: Callable[[], Job[Any]] | None = None

    def _stage(self, name: str) -> xr.DataTree:
        if name not in self._stages:
            raise InputError(
                f"this run stopped before the {name}: use gadus.{_MADE_BY[name]} or gadus.advise."
            )
        return self._stages[name]

    @cached_property
    def fit(self) -> xr.DataTree:
        """The posterior and its diagnostics, as in fit.nc. To pair it with a cube, use `draws`."""
        return guarded(self._stage("fit"), self._stages)

    @cached_property
    def reference(self) -> xr.DataTree:
        """The reference points in use and the assumptions of the forecast, as in reference.nc."""
        return guarded(self._stage("reference"), self._stages)

    @property
    def policy(self) -> xr.DataTree:
        """Each draw's optimal rule, as in policy.nc."""
        return self._stage("policy")

    @property
    def evaluation(self) -> xr.DataTree:
        """The rules' paths and metrics, as in evaluation.nc."""
        return self._stage("evaluation")

    @cached_property
    def draws(self) -> xr.Dataset:
        """Every parameter and the reference points in use, on the same `draw` as the cubes."""
        return draws_of_the_cubes(self._stages)

    def group(self, name: str) -> xr.Dataset:
        """One of the evaluation's groups, with only its own dimensions, and any rules along `rule`.

        Parameters
        ----------
        name : str
            Such as "summary", "fans", "options" or "regret".

        Returns
        -------
        xarray.Dataset
            The group, without the dimensions that it would inherit from the cube.

        Examples
        --------
        >>> float(result.group("summary")["prob3"].sel(rule="closed"))
        0.0
        """
        if name not in self.evaluation.children:
            raise unknown("group", name, self.evaluation.children)
        return own_group(self._reported["evaluation"], name)

    def _part(self, name: str) -> Any:
        from gadus.inference import part_of

        if self._job is None:
            raise InputError("this result does not have its study. Open its folder with gadus.load.")
        return part_of(self._job(), self._stage("fit"), name)

    def inference(self, part: str, *, form: str | None = None) -> Any:
        """ArviZ's own object for one fitted part. The part is sampled again, with the run's seed.

        Parameters
        ----------
        part : str
            "growth", "assessment", "recruitment", "demand" or "cost". With two stocks, the last two are
            named as "prey_demand" is.
        form : str, optional
            One of the part's pooled forms. By default it is the one with the most weight.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree from ArviZ 1.0
            With the posterior, the prior, both predictives, `log_likelihood` and `log_prior`. The attribute
            `left_out` says what leave-one-out leaves out.

        Examples
        --------
        >>> growth = gadus.fit("simulated-survey", progress=False).inference("growth")
        >>> growth["log_likelihood"]["abundance"].dims
        ('chain', 'draw', 'point')
        """
        from gadus.inference import inference

        return inference(self._part(part), self._stage("fit"), form)

    def leave_future_out(self, part: str, *, years: int = 5) -> "pd.DataFrame":
        """Score each of a part's last years by a fit to the years before it.

        Parameters
        ----------
        part : str
            As for `inference`.
        years : int, optional
            How many of the last years to score. Each takes one fit for each form.

        Returns
        -------
        pandas.DataFrame
            A row for each `form` and `year`. `log_score` is the log predictive density of the logarithms of
            that year's observations, and `converged` is for the fit before it.

        Examples
        --------
        >>> scores = gadus.fit("simulated-survey", progress=False).leave_future_out("growth", years=2)
        >>> scores.columns.tolist()
        ['form', 'year', 'log_score', 'converged']
        """
        from gadus.inference import leave_future_out

        return leave_future_out(self._part(part), years)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Verdict, parameters, status, advice and warnings, as in summary.json."""
        return summarise(self._stages)

    @property
    def converged(self) -> bool:
        """Whether the sampler converged. The verdict in `summary` also allows for the other checks."""
        return bool(self.summary["converged"])

    @cached_property
    def _rules(self) -> dict[str, str]:
        return rules_in_words(self._stages["evaluation"]) if "evaluation" in self._stages else {}

    @cached_property
    def _opening(self) -> "Opening":
        from gadus.reports.common.parameters import with_parameter_words
        from gadus.reports.doubt import doubt_of
        from gadus.reports.page import Opening

        summary: dict[str, Any] = self.summary | {
            key: [with_parameter_words(self.fit, text) for text in self.summary[key]]
            for key in ("warnings", "verdict_reasons", "notes")
        }
        return Opening(
            summary["name"],
            subtitle(summary),
            cards_of(self, summary),
            summary.get("advice", {}).get("rule_in_words", ""),
            self.fit.attrs["note"],
            further_warnings(summary),
            doubt_of(summary),
        )

    @cached_property
    def _sections(self) -> list[Section]:
        from gadus.reports.common.outline import outline

        own = kind_of(self.fit.attrs["model"]).reporting.sections(self._reported)
        return outline(self._reported, self.summary, own, self._rules)

    def _blocks(self, kind: Any) -> dict[str, Any]:
        return {block.name: block for block in blocks_of(self._sections, kind)}

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        return list(self._blocks(Figure))

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return list(self._blocks(Table))

    def plot(self, name: str, *, ax: Any = None) -> Any:
        """Draw one of the report's figures on `ax` or on new axes, and return them.

        Parameters
        ----------
        name : str
            One of `figures`.
        ax : matplotlib Axes or a list of them, optional
            Where to draw. A figure with several panels needs one Axes for each.

        Returns
        -------
        matplotlib Axes or a list of them
            The axes that were drawn on.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> result.plot("feedback-rule", ax=Figure().subplots()).get_xlabel()
        'Stock'
        """
        from gadus.reports.drawing import draw

        if name not in self.figures:
            raise unknown("figure", name, self.figures)
        return draw(self._blocks(Figure)[name], ax, doubt=self._opening.doubt)

    def table(self, name: str) -> "pd.DataFrame":
        """One of the report's tables, with its numbers unrounded.

        Parameters
        ----------
        name : str
            One of `tables`.

        Returns
        -------
        pandas.DataFrame
            A copy of the table. If the fit is rejected or did not converge, it has a column `warning`.

        Examples
        --------
        >>> result.table("catch-options").columns[:2].tolist()
        ['Basis', 'TAC 2025']
        """
        from gadus.reports.doubt import marked

        if name not in self.tables:
            raise unknown("table", name, self.tables)
        return marked(self._blocks(Table)[name].frame, self._opening.doubt)

    def html(self, *, progress: Progress = silent) -> str:
        """The report, as one self-contained page.

        Parameters
        ----------
        progress : callable, optional
            Called as the page is made, with the name of the step and the share of it that is done.

        Returns
        -------
        str
            The HTML that `gadus.advise` writes to report.html.

        Examples
        --------
        >>> "Catch options" in result.html()
        True
        """
        from gadus.reports.common.explorer import explorer_data
        from gadus.reports.page import render

        try:
            explorer = explorer_data(self._reported["evaluation"], self._rules) if self._rules else None
            return render(
                self._opening, self._sections, to_csv=csv_text, explorer=explorer, progress=progress
            )
        except Exception:
            checks = (check for tree in self._reported.values() for check in read_checks(tree))
            if not any(check.section == AUDIT and check.status == "fail" for check in checks):
                raise
        text = (
            "The advice fails its audit, and no figures can be drawn from it. The results are saved in full."
        )
        return render(self._opening, [Section(SHEET, [text])], to_csv=csv_text)

    def __repr__(self) -> str:
        lines = [f"{card.question} {card.answer}. {card.detail}" for card in cards_of(self)]
        rule = [f"The rule: {self.summary['advice']['rule_in_words']}"] if "advice" in self.summary else []
        return "\n".join([self.summary["name"], *lines, *rule])

    def _repr_html_(self) -> str:
        from gadus.reports.page import notebook_summary

        return notebook_summary(self._opening)


def with_job(result: Result, job: Callable[[], Job[Any]]) -> Result:
    """`job` gives the study and its data, if they are asked for."""
    result._job = job
    return result


def cards_of(result: Result, summary: Mapping[str, Any] | None = None) -> list[Card]:
    return kind_of(result.fit.attrs["model"]).reporting.cards(summary or result.summary)


def report_of(result: Result) -> tuple["Opening", list[Section]]:
    return result._opening, result._sections


def write_report(result: Result, folder: Path) -> Path:
    """Write report.html in the folder that holds the result, and return its path."""
    page = result.html()
    with claimed(folder, holding=None):
        place = Folder(folder)
        place.add({"report.html": page})
        place.swap(place.manifest)
    return folder / "report.html"
