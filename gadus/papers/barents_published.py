"""What the Barents Sea paper prints. Stocks and TACs are in kt."""

from typing import NamedTuple

import pandas as pd

CITATION = (
    "Aanestad, Sandal and Tjelmeland. Barents Sea capelin and cod stock scenarios: testing biological "
    "consequences of economically-based management. Chapter 4 (Essay III) of a longer work."
)
EQUILIBRIA = {0.01: (8727, 2887, 2552), 0.05: (8678, 2885, 2550)}
"""Capelin and cod together, and cod alone: Table 4.3."""
STRATEGIES = ["A1", "A2", "B1", "B2", "C1", "C2"]
RANKINGS = {"constant": ["B2", "A2", "C1", "A1", "B1", "C2"], "varying": ["B2", "A1", "A2", "C1", "B1", "C2"]}
"""By mean cod TAC, under each kind of herring, as the text gives them. Its tables differ in close pairs."""
QUANTITIES = {
    "prey_biomass": "Capelin stock",
    "predator_biomass": "Cod stock",
    "prey_tac": "Capelin TAC",
    "tac": "Cod TAC",
}
COLUMNS = pd.MultiIndex.from_product([QUANTITIES, ["mean", "sd"]])


class Results(NamedTuple):
    label: str
    rows: list[tuple[int, ...]]
    """For each of the `STRATEGIES`, the mean and the sd of each of the `QUANTITIES`."""

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, STRATEGIES, COLUMNS, dtype=float)


RESULTS = {
    "constant herring, 500 kt": Results(
        "Table 4.4",
        [
            (3092, 662, 1209, 174, 5, 24, 410, 248),
            (144, 407, 2616, 541, 24, 6, 601, 92),
            (3090, 662, 1208, 175, 5, 23, 411, 249),
            (1150, 452, 3379, 730, 0, 0, 702, 77),
            (1946, 756, 1967, 647, 52, 158, 587, 249),
            (4105, 899, 497, 446, 965, 474, 193, 184),
        ],
    ),
    "constant herring, 800 kt": Results(
        "Table 4.5",
        [
            (2215, 420, 892, 147, 0, 0, 318, 220),
            (85, 234, 2491, 458, 19, 16, 576, 91),
            (2220, 422, 892, 148, 0, 0, 317, 223),
            (868, 273, 2997, 635, 0, 0, 658, 83),
            (1509, 570, 1629, 661, 44, 122, 487, 235),
            (2594, 572, 485, 426, 424, 277, 188, 177),
        ],
    ),
    "varying herring, 500 kt": Results(
        "Table 4.6",
        [
            (105, 211, 2601, 531, 24, 11, 590, 98),
            (105, 1125, 2498, 471, 25, 243, 578, 99),
            (2710, 1953, 1639, 973, 51, 121, 493, 318),
            (1311, 764, 2871, 659, 0, 0, 637, 98),
            (2194, 1605, 1906, 601, 133, 364, 570, 231),
            (4571, 2818, 485, 426, 1232, 1074, 188, 178),
        ],
    ),
    "varying herring, 800 kt": Results(
        "Table 4.7",
        [
            (105, 212, 2630, 534, 24, 11, 596, 98),
            (106, 212, 2518, 454, 25, 13, 580, 88),
            (2426, 1917, 1977, 1180, 41, 109, 530, 321),
            (1115, 684, 3196, 640, 0, 0, 683, 85),
            (2170, 1595, 1806, 625, 151, 407, 540, 232),
            (4373, 2522, 467, 409, 1157, 993, 181, 169),
        ],
    ),
}
"""By the name of the scenario in the bundled study."""
SCENARIO_FIGURES = {
    "constant herring, 500 kt": {7: "A1", 8: "A2", 9: "B1", 10: "C1", 11: "C2"},
    "constant herring, 800 kt": dict(enumerate(STRATEGIES, start=12)),
    "varying herring, 500 kt": dict(enumerate(STRATEGIES, start=18)),
}
"""The strategy in each of Figures 4.7 to 4.23."""
