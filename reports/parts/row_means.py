"""What a report may show of the rows that demand or cost was fitted to.

A row may be one vessel's accounts or one trip's sales, and a report is passed on. So rows are shown as they
are only if each is a year of the whole fleet. Others are shown as means of several.
"""

import tomllib

import numpy as np
import xarray as xr

FEWEST = 3
"""Rows behind a mean. With two, the owner of one could work out the other."""
MOST_GROUPS = 20
_VALUES = ("quantity", "observed", "adjusted", "predicted", "stock")


def _scale(fit: xr.DataTree, part: str) -> float:
    """How many rows make up a year's catch, as the study states it."""
    table = tomllib.loads(fit.attrs.get("study", ""))
    for name in part.split("_"):
        table = table.get(name, {})
    return table.get("scale", 1)


def shown_rows(fit: xr.DataTree, part: str) -> xr.Dataset:
    """The rows, or their geometric means with the attribute `means_by`. There may be none.

    Dated rows are grouped by year, and others by the size of their catch. Where a row is the sum of several
    in the file, `records` says of how many.
    """
    rows, row = fit.children[f"{part}_rows"].to_dataset(), f"{part}_row"
    count, dated = rows.sizes[row], rows.attrs.get("dated", 1)
    records = rows["records"].values if "records" in rows else np.ones(count)
    if dated:
        labels = np.floor(rows["time"].values)
        if "records" not in rows and len(set(labels)) == count and _scale(fit, part) <= 1:
            return rows
    else:
        ranks = np.argsort(np.argsort(rows["quantity"].values, kind="stable"))
        labels = 1 + ranks * min(MOST_GROUPS, count // FEWEST) // count
    times, sizes = np.unique(labels, return_counts=True)
    members = labels == times[:, None]
    enough = members @ records >= FEWEST
    weights = xr.DataArray(members / sizes[:, None], dims=("mean", row))[enough]
    means = {name: np.exp(np.log(rows[name]).dot(weights)) for name in _VALUES if name in rows}
    about = {"means_by": "year" if dated else "catch", "too_few": int((~enough).sum())}
    about["summed"] = int(len(times) == count)
    return xr.Dataset(means | {"time": ("mean", times[enough])}, attrs=rows.attrs | about)


def shown_level(fit: xr.DataTree, part: str) -> xr.Dataset:
    """The drifting level can follow single rows, so it too is shown only where it stands on several."""
    level, rows, time = fit.children[f"{part}_level"].to_dataset(), shown_rows(fit, part), f"{part}_time"
    if rows.attrs.get("means_by") == "catch":
        return level.coarsen({time: FEWEST}, boundary="trim").reduce(np.mean)
    if rows.attrs.get("too_few"):
        return level.isel({time: np.isin(np.floor(level[time]), rows["time"])})
    return level


def about_means(rows: xr.Dataset) -> str:
    """What a reader must know of the points, if they are not the rows themselves."""
    if "means_by" not in rows.attrs:
        return ""
    if not rows["time"].size:
        return (
            f"The observations are not shown. No year has {FEWEST} rows, and a row may be one vessel or trip."
        )
    group = (
        "a year's rows" if rows.attrs["means_by"] == "year" else f"{FEWEST} or more rows with like catches"
    )
    few = rows.attrs["too_few"]
    left_out = (
        f" Years with fewer than {FEWEST} rows are not shown: there {'are' if few > 1 else 'is'} {few}."
    )
    what = "stands for all of" if rows.attrs["summed"] else "is the geometric mean of"
    return f"Each point {what} {group}, so that no single vessel or trip is shown." + left_out * bool(few)
