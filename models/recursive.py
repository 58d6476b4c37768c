"""The recursive TAC rule, h' = h + γ (1 − x/x*) h, which steers towards the target x* when γ < 0."""

from gadus.models.forms import Value


def recursive_tac(h: Value, x: Value, gamma: Value, target: Value) -> Value:
    """Next year's TAC, from this year's TAC and stock."""
    return h + gamma * (1 - x / target) * h
