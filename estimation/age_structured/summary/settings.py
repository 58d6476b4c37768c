"""The `[life_history]` table of a study whose data are a summary table."""

from gadus.core.settings import Settings
from gadus.estimation.age_structured.assessment.settings import Positive


class LifeHistorySettings(Settings):
    """Each key is a number or a prior. One that is left out gets a wide default prior."""

    natural_mortality: Positive | None = None
    """M per year, the same at all ages. Default: median 0.22, log sd 0.4."""
    bertalanffy_k: Positive | None = None
    """Von Bertalanffy's k. Default: median 0.2, log sd 0.5."""
    maturity_age: Positive | None = None
    """The age at which half of the fish are mature. Default: median the recruits' age + 2.5, log sd 0.4."""
    selection_age: Positive | None = None
    """The age at which F is half of its full value. Default: median the recruits' age + 2, log sd 0.6."""
    process_sd: Positive | None = None
    """The sd of the yearly deviation that all ages but the recruits share.
    Default: median 0.1, log sd 0.6."""
    ssb_sd: Positive | None = None
    """The log error of each spawning stock in the table. Default: median 0.05, log sd 0.6."""
    recruits_sd: Positive | None = None
    """The log error of each recruitment in the table. Default: median 0.1, log sd 0.6."""
