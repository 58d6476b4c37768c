"""A stock by age, fitted to a summary table of catch, spawning stock and recruits."""
