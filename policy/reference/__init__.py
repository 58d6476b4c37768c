"""The reference points in use, and the assumptions of the forecast."""
