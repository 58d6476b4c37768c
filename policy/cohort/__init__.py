"""The age-structured operating model, its steady states and its optimal paths."""
