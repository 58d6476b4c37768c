"""What a run shows in a terminal. Remarks and progress go to stderr, and results to stdout."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING, Any

from gadus.core.progress import Progress, silent

if TYPE_CHECKING:
    import pandas as pd

    from gadus.reports.common.headline import Card


def safe(text: str) -> str:
    """Users' text without the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def tell(remark: str) -> None:
    print(safe(remark), file=sys.stderr, flush=True)


@contextmanager
def progress_bars(shown: bool = True) -> Iterator[Progress]:
    """A bar for the step under way or, in a log, a line for each step and now and then for a long one."""
    if not shown:
        yield silent
        return
    if not sys.stderr.isatty():
        yield _Log()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.SpinnerColumn(), bars.TextColumn("{task.description}", markup=False), bars.BarColumn())
    with bars.Progress(
        *columns, bars.TimeElapsedColumn(), console=Console(stderr=True), transient=True
    ) as live:
        bar, current = live.add_task("Starting", total=1), ""

        def update(task: str, done: float) -> None:
            nonlocal current
            if task != current:
                live.reset(bar, description=safe(current := task))
            live.update(bar, completed=min(done, 0.999))

        yield update


class _Log:
    QUIET = 10
    """Seconds between two lines about one step."""

    def __init__(self) -> None:
        self._told: dict[str, float] = {}

    def __call__(self, task: str, done: float) -> None:
        if task not in self._told or (done < 1 and monotonic() - self._told[task] > self.QUIET):
            tell(f"{task}: {done:.0%}" if task in self._told else f"{task}...")
            self._told[task] = monotonic()


def show_cards(cards: Sequence["Card"]) -> None:
    from rich.console import Console
    from rich.padding import Padding
    from rich.text import Text

    console = Console(highlight=False)
    colours = {"good": "bold green", "caution": "bold yellow", "bad": "bold red", "plain": "bold"}
    for card in cards:
        console.print(Text.assemble(f"{card.question} ", (safe(card.answer), colours[card.tone])))
        console.print(Padding.indent(Text(safe(card.detail)), 2))


def show_summary(summary: Mapping[str, Any], cards: Sequence["Card"], files: Sequence[str]) -> None:
    from rich.console import Console
    from rich.text import Text

    from gadus.reports.common.headline import further_warnings

    console = Console(highlight=False)
    console.print(Text(f"\n{safe(summary['name'])}\n", "bold"))
    show_cards(cards)
    if "advice" in summary:
        console.print(Text.assemble(("\nThe rule: ", "bold"), safe(summary["advice"]["rule_in_words"])))
    if warnings := further_warnings(summary):
        console.print(Text("\nRead before you act:", "bold"))
    for warning in warnings:
        console.print(Text(f"- {safe(warning)}"))
    for line in ("", *files):
        console.print(Text(safe(line)), soft_wrap=True)


def show_table(frame: "pd.DataFrame") -> None:
    """A table with every cell whole, however narrow the terminal."""
    print(safe(frame.to_string(index=False)))
