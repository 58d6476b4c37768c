"""The stock draws of a stock by age."""

import numpy as np
import xarray as xr

from gadus.core.stock_draws import INSTANTANEOUS, POINTS, stock_draws


def stock_draws_of(fit: xr.DataTree) -> xr.Dataset:
    posterior, year = fit["posterior"].to_dataset(), int(fit.attrs["status_year"])
    history = fit["history"].to_dataset() if "history" in fit.children else None
    if history is not None and "ssb" in posterior:
        years = range(int(posterior["year"][0]), year + 2)
        yearly = {name: posterior[name].reindex(year=years) for name in ("ssb", "exploitable", "recruits")}
        yearly |= {"fishing": posterior["fbar"].sel(year=slice(year)), "catch": history["catch"]}
    else:
        yearly = _as_given(posterior, history, year)
    ages = fit.attrs.get("f_ages")
    labels = {
        "fishing": fit.attrs.get("fishing_label", "F at full selection")
        if ages is None
        else "Mean F, ages {}-{}".format(*ages),
        "recruits": f"Recruits at age {int(fit['stock'].dataset['age'][0])}",
    }
    further = {name: posterior[name] for name in POINTS}
    if "start_numbers" in posterior:
        further["numbers"] = posterior["start_numbers"]
    elif "start_scale" in posterior:
        further["numbers"] = fit["stock"].dataset["numbers"] * posterior["start_scale"]
    return stock_draws(yearly | further, measure=INSTANTANEOUS, status_year=year, labels=labels)


def _as_given(posterior: xr.Dataset, history: xr.Dataset | None, year: int) -> dict[str, xr.DataArray]:
    """Another assessment's estimates have draws only from the status year on, and no exploitable stock."""
    ssb = posterior["b_over_bmsy"] * posterior["bmsy"]
    fishing = posterior["f_over_fmsy"] * posterior["fmsy"]
    if history is None:
        ssb = ssb.expand_dims(year=[year])
        return {"ssb": ssb, "exploitable": ssb * np.nan, "fishing": fishing, "catch": ssb * np.nan}
    years = history["year"]
    given = history["ssb"] * posterior["start_scale"].where(years > year, 1)
    return {
        "ssb": given.where(years != year, ssb),
        "exploitable": given * np.nan,
        "fishing": history["fishing"].where(years != year, fishing),
        "catch": history["catch"],
        "recruits": history["recruits"],
    }
