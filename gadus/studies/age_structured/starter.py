"""The commented study file that `gadus init` writes for a folder of tables at age."""

import json
import os
from pathlib import Path

from gadus.core.errors import InputError
from gadus.data.errors import DataError
from gadus.pipeline.migration import FORMAT
from gadus.pipeline.stages import prepare

_TEMPLATE = """\
# Run this study with: gadus advise {file}
# Every key is optional except the data. Remove the # from a line to use it.
# A parameter is a number or a prior: by median and cv, or by the low and high ends of its central 90%.

format = {format}
name = {name}
model = "age-structured"
# unit = "t"   # thousands of fish times kg gives tonnes

[data]
folder = {folder}
{remarks}

[stock]
{f_ages}
# plus_group = true

[assessment]
# A group of ages is given by its first age. The last group takes all older ages.
# fishing_groups = {fishing_groups}   # ages that share an F
# catch_sd_groups = {error_groups}   # ages that share an error in the catch
# natural_mortality_scale = {{ median = 1, cv = 0.2 }}   # a prior on the level of M
# recruits = "random-walk"   # in place of a curve inside the fit
{surveys}
# [recruitment]
# form = "hockey-stick"   # or ricker, ricker-cannibalism, beverton-holt. By default three are pooled

# [fit]
# priors = "sam"   # SAM's default model, with wide priors

[forecast]
# interim_catch = {last:.4g}   # the catch in {after}, if the advice is for the year after that
# last_tac = {last:.4g}   # the TAC from which a change is measured and limited

[reference_points]   # agreed values take the place of the estimates
# fmsy = "F40%"   # or a number
# blim = 100000

[evaluation]
risk_limit = 0.05   # on the yearly chance of a spawning stock below Blim
# advice = "ices"   # ICES's rule, in place of the precautionary one
"""
_SURVEY = """
[surveys.{name}]
# use = false
# years = {years}
"""
_AT_AGE = """\
# catchability_groups = {groups}
# rho = 0   # errors that are independent across ages
"""


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def study_text(folder: Path, path: Path) -> str:
    """For a study file at `path`. A fault in the data that a key can settle is written as a comment."""
    ages, last, after, f_ages, surveys = [1, 2, 3], 1.0, "the year after the data", "# f_ages = [2, 4]", ""
    try:
        job = prepare({"data": {"folder": folder}}, {}, until="fit")
    except (InputError, DataError) as error:
        if not any(table in str(error) for table in ("[data]", "[stock]", "[surveys")):
            raise InputError(str(error)) from None
        remarks: tuple[str, ...] = (f"To settle before this will run: {error}",)
    else:
        remarks, tables = job.inputs.remarks, job.inputs.tables
        ages, history = tables["assessment"].age.values.tolist(), tables["history"]
        last, after = history["catch"].iloc[-2], history.index[-1]
        f_ages = f"f_ages = {list(job.study.stock.f_ages)}   # the ages of mean F, inferred from the catch"
        for name, rows in tables["surveys"].groupby("fleet", sort=False):
            surveys += _SURVEY.format(
                name=_quoted(name), years=[int(rows["year"].min()), int(rows["year"].max())]
            )
            if len(own := sorted(set(rows["age"].tolist()))) > 1:
                surveys += _AT_AGE.format(groups=own[:-1])
            elif own[0] < 0:
                surveys += (
                    f'# measures = "{rows["measures"].iloc[0]}"   # "ssb", "exploitable" or "biomass"\n'
                )
    return _TEMPLATE.format(
        file=" ".join(path.name.split()),
        format=FORMAT,
        name=_quoted(folder.resolve().name if folder.is_dir() else folder.stem),
        folder=_quoted(Path(os.path.relpath(folder, path.parent)).as_posix()),
        remarks="\n".join(f"# {' '.join(remark.split())}" for remark in remarks),
        f_ages=f_ages,
        fishing_groups=ages[:-1],
        error_groups=sorted({ages[0], ages[1], ages[-1]}),
        surveys=surveys,
        last=last,
        after=after,
    )
