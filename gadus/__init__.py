"""From a fish stock's data to harvest advice with honest uncertainty."""
