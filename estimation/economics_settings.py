"""The `[demand]`, `[cost]` and `[recursive]` tables of a study."""

from typing import Any, ClassVar

from gadus.models.economics import COST, DEMAND
from gadus.models.forms import Forms
from gadus.models.parameters import Part
from gadus.models.settings import Settings


class DemandSettings(Part):
    catalogue: ClassVar[Forms] = DEMAND


class CostSettings(Part):
    catalogue: ClassVar[Forms] = COST
    form: Any = "power"


class RecursiveSettings(Settings):
    pass
