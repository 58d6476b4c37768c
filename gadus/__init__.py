"""From a fish stock's data to harvest advice with honest uncertainty.

    result = gadus.advise("stock.csv", out="advice")

The names below are the whole public interface. The sub-packages are not part of it, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gadus.api import advise, check, evaluate, fit, load, pymc_model, report, solve
    from gadus.batches import batch
    from gadus.cluster import using
    from gadus.core.errors import InputError
    from gadus.exports import export
    from gadus.papers.reproduce import reproduce
    from gadus.result import Result
    from gadus.runs import compare
    from gadus.starters import examples, init

__all__ = [
    "InputError",
    "Result",
    "advise",
    "batch",
    "check",
    "compare",
    "evaluate",
    "examples",
    "export",
    "fit",
    "init",
    "load",
    "pymc_model",
    "report",
    "reproduce",
    "solve",
    "using",
]

# Each name is imported when it is first used, so that `gadus --help` does not wait for NumPy.
_HOMES = {
    "InputError": "core.errors",
    "Result": "result",
    "batch": "batches",
    "compare": "runs",
    "examples": "starters",
    "export": "exports",
    "init": "starters",
    "reproduce": "papers.reproduce",
    "using": "cluster",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("gadus")
    if name not in __all__:
        raise AttributeError(f"module 'gadus' has no attribute '{name}'")
    return getattr(import_module(f"gadus.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
