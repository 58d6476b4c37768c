"""Two interacting stocks: their optimal rules, strategies, and the worlds that test them."""
