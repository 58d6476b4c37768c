"""Studies of one stock in a biomass model."""
