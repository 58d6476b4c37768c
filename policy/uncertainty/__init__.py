"""What uncertainty does to the advice: its cost, its sources, and the value of removing it."""
