"""Studies of an age-structured stock, with its prey and bycatch."""
