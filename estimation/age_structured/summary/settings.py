"""The `[life_history]` table of a study whose data are a summary table."""

from gadus.core.settings import Settings
from gadus.estimation.age_structured.assessment.settings import Positive


class LifeHistorySettings(Settings):
    """Each key is a number or a prior. One that is left out gets a wide default prior."""

    natural_mortality: Positive | None = None
    bertalanffy_k: Positive | None = None
    """Von Bertalanffy's k."""
    maturity_age: Positive | None = None
    """The age at which half of the fish are mature."""
    selection_age: Positive | None = None
    """The age at which F is half of its full value."""
    process_sd: Positive | None = None
    """Of the yearly deviation that all ages but the recruits share."""
    ssb_sd: Positive | None = None
    recruits_sd: Positive | None = None
    """The log errors of single values in the table."""
