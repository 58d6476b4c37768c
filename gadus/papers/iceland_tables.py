"""The Icelandic paper's published figures and scenarios, and the same fishery on today's data."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from gadus.data.options import Options
from gadus.data.read import read_table
from gadus.pipeline.study_file import locate

# Table 2, by objective.
CATCHES = {
    1995: (0, 0, 0, 82, 84),
    1996: (0, 0, 95, 106, 106),
    1997: (36, 75, 164, 133, 133),
    1998: (176, 193, 190, 166, 165),
    1999: (253, 260, 219, 199, 199),
    2000: (278, 287, 249, 231, 230),
    2001: (299, 307, 274, 255, 255),
    2002: (322, 326, 290, 271, 270),
    2003: (333, 337, 299, 281, 281),
    2004: (330, 336, 307, 292, 291),
    2005: (345, 356, 356, 356, 356),
}
IN_1994 = {"biomass": 223, "exploitable": 346, "fishable": 593, "prey_catch": 896, "bycatch_catch": 64}
IN_2023 = {
    "catch": (347, 356, 356, 356, 356),
    "biomass": (835, 763, 762, 762, 762),
    "exploitable": (1473, 1378, 1378, 1378, 1378),
    "fishable": (1668, 1612, 1612, 1612, 1612),
    "prey_catch": (323, 385, 385, 385, 385),
    "bycatch_catch": (29, 28, 28, 28, 28),
    "effort": (66, 71, 71, 71, 71),
}
VALUES_1994 = {"own_profit": (201, 200, 196, 192, 191), "profit": (194, 195, 193, 189, 189)}
VALUES_2023 = {"own_profit": (258, 255, 255, 255, 255), "profit": (246, 245, 245, 245, 245)}

# Table 3: the 5th, 25th, 50th, 75th and 95th percentiles, the mean and the sd.
PRESENT_VALUES = {
    "revenue": (717, 749, 767, 782, 806, 760, 44),
    "profit": (98, 132, 150, 161, 179, 141, 46),
    "value_added": (487, 516, 535, 548, 570, 526, 47),
}

METRICS = {
    "A": "collapse by 2024 (%)",
    "B": "year of collapse",
    "C": "catch passes 300 (%)",
    "D": "year in which it does",
    "E": "spawning stock 2017–23",
    "F": "cod catch 2017–23",
    "G": "yearly change in it",
    "H": "capelin catch 2017–23",
    "I": "shrimp catch 2017–23",
    "J": "present value of profit",
    "K": "its sd",
    "L": "present value of value added",
    "M": "its sd",
}

TABLE_4 = {
    "base": (3.0, 2000, 96.7, 2007, 806, 328, 30, 509, 31, 141, 46, 526, 47),
    "floor 190": (20.0, 2000, 77.7, 2008, 664, 275, 26, 588, 40, 93, 95, 489, 94),
    "floor 140": (0.0, None, 100.0, 2005, 834, 340, 31, 494, 29, 155, 17, 534, 21),
    "weight 0.25": (3.0, 2000, 96.7, 2006, 805, 329, 45, 509, 31, 141, 46, 527, 47),
    "weight 0.75": (3.0, 2000, 96.7, 2008, 801, 328, 16, 512, 31, 140, 46, 521, 45),
    "fishable biomass": (3.0, 2001, 96.7, 2007, 763, 332, 28, 540, 30, 139, 45, 535, 48),
    "no crowding": (5.0, 2002, 94.3, 2007, 797, 333, 26, 517, 25, 139, 56, 523, 56),
    "recruitment +10%": (2.0, 2001, 97.3, 2006, 863, 348, 30, 469, 28, 152, 40, 541, 41),
    "recruitment -10%": (4.7, 2000, 95.3, 2008, 742, 305, 29, 552, 34, 128, 52, 508, 53),
}
SCENARIOS: dict[str, tuple[str, dict[str, Any]]] = {
    "base": ("floor 165", {}),
    "floor 190": ("floor 190", {}),
    "floor 140": ("floor 140", {}),
    "weight 0.25": ("weight 0.25", {}),
    "weight 0.75": ("weight 0.75", {}),
    "fishable biomass": ("fishable 22%", {}),
    "no crowding": ("floor 165", {"crowding": False}),
    "recruitment +10%": ("floor 165", {"productivity": 1.1}),
    "recruitment -10%": ("floor 165", {"productivity": 0.9}),
}
"""Each row of Table 4 as a rule of the example, and changes to its `[evaluation]`."""

TRIGGER = 220
"""The spawning stock below which today's rule cuts the harvest rate."""

CAPELIN = "iceland/capelin-shrimp/cmsy_cap-icel.csv"
_FILES = {
    "numbers": "natage",
    "fishing": "fatage",
    "catch": "catage",
    "natural_mortality": "natmort",
    "weight": "wcatch",
    "stock_weight": "wstock",
    "maturity": "maturity",
}


def capelin_table(data: Path) -> pd.DataFrame:
    """By the year in which each season ends."""
    options = Options(columns={"ssb": "bt"})
    return read_table(data / CAPELIN, options).frame.set_index("year")


def todays_study(data: Path) -> dict[str, Any]:
    """The example's rules on cod and capelin as the 2018 assessment has them, with every coefficient fitted.

    There is no series of offshore shrimp and none of today's costs, so both are left out.
    """
    paper = tomllib.loads(locate("iceland").read_text(encoding="utf-8"))
    files = {key: data.resolve() / f"iceland/cod/atage2018_{name}.csv" for key, name in _FILES.items()}
    season = {key: paper["prey"][key] for key in ("name", "period", "escapement", "early_share")}
    return {key: paper[key] for key in ("model", "unit", "evaluation", "rules")} | {
        "name": "Icelandic cod today",
        "data": files | {"scale": 0.001},
        "stock": {key: paper["stock"][key] for key in ("f_ages", "fishable_age", "crowding")},
        "recruitment": {"form": "ricker-cannibalism"},
        "weight": {"ages": paper["weight"]["ages"]},
        "prey": season | {"file": capelin_table(data).reset_index()},
    }
