"""Studies of two interacting stocks."""
