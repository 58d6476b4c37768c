"""Feedback solvers, TAC rules, operating models and metrics."""
