"""The first screen, in plain words: the stock, the advice, its risk, and whether to trust the fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from gadus.reports.numbers import amount, percent, with_interval

Summary = Mapping[str, Any]

NOT_CONVERGED = "The fit did not converge. Do not rely on these numbers."


@dataclass(frozen=True)
class Card:
    question: str
    answer: str
    detail: str
    tone: Literal["good", "caution", "bad", "plain"] = "plain"


def headline(summary: Summary) -> list[Card]:
    cards = [_stock(summary)] if "b_over_bmsy" in summary.get("status", {}) else []
    cards += [_advice(summary), _risk(summary)] if "advice" in summary else []
    return [*cards, _trust(summary)]


def _doubt(summary: Summary) -> str:
    return "" if summary["converged"] else f"{NOT_CONVERGED} "


def _stock(summary: Summary) -> Card:
    status = summary["status"]
    size, fishing = status["b_over_bmsy"], status["f_over_fmsy"]
    small, hard = (size["median"] or 0) < 1, (fishing["median"] or 0) > 1
    answers = {
        (True, True): "Small, and fished too hard",
        (True, False): "Small, but not fished too hard",
        (False, True): "Large, but fished too hard",
        (False, False): "Large, and not fished too hard",
    }
    unsure = any(v["low"] is not None and v["low"] < 1 < v["high"] for v in (size, fishing))
    answer = answers[small, hard]
    msy = f"{with_interval(status['msy'])} {summary['unit']}".strip()
    detail = (
        f"In {status['year']} the stock was {with_interval(size)} times the size that gives the "
        "largest lasting "
        f"catch (B/Bmsy), and fishing was {with_interval(fishing)} times the matching rate (F/Fmsy). "
        f"That catch, MSY, is {msy}."
    )
    return Card(
        "How is the stock?",
        f"Probably {answer[0].lower()}{answer[1:]}" if unsure else answer,
        _doubt(summary) + detail,
        "bad" if small and hard else "caution" if small or hard else "good",
    )


def _advice(summary: Summary) -> Card:
    advice, unit = summary["advice"], summary["unit"]
    tac, last = advice["tac"], advice["last_catch"]
    detail = f"From the rule '{advice['rule']}'. The last catch was {amount(last, unit)}"
    if tac > 0 and last > 0:
        detail += f", so this is {abs(tac / last - 1):.0%} {'more' if tac > last else 'less'}"
    detail += "." if unit else ". Amounts are in the data's own units."
    detail += f" For its prey, the TAC is {amount(advice['prey_tac'], unit)}." if "prey_tac" in advice else ""
    answer = f"{amount(tac, unit)} in {advice['year']}" if tac > 0 else f"No catch in {advice['year']}"
    return Card(
        "What catch is advised?", answer, _doubt(summary) + detail, "plain" if summary["converged"] else "bad"
    )


def _risk(summary: Summary) -> Card:
    advice = summary["advice"]
    risk, limit, error = advice["risk"], advice["risk_limit"], advice["risk_error"]
    late = advice["risk_from"] > advice["year"]
    detail = (
        "If the rule is followed, this is the chance of a stock below its safe limit (Blim) "
        "in the worst year"
        f"{' from ' + str(advice['risk_from']) + ' on' if late else ''} (Prob3, Monte Carlo error "
        f"{percent(error)})."
    )
    detail += " Before that year, even a closed fishery is over the limit." if late else ""
    detail += " No simulation went below it in those years." if risk == 0 else ""
    within = risk <= limit
    if not within and "capped_tac" in advice:
        detail += (
            f" The best rule within the limit starts at {amount(advice['capped_tac'], summary['unit'])}."
        )
    return Card(
        "How risky is that?",
        f"{percent(risk)}, {'within' if within else 'above'} the limit of {limit * 100:g}%",
        _doubt(summary) + detail,
        "good" if within and not late else "caution" if risk <= limit + 2 * error else "bad",
    )


def _trust(summary: Summary) -> Card:
    question, counts = "Can this fit be trusted?", summary["checks"]
    tally = f"Checks: {counts['pass']} passed, {counts['warn']} warned, {counts['fail']} failed."
    if not summary["converged"]:
        return Card(question, "No: it did not converge", f"Do not rely on these numbers. {tally}", "bad")
    if not summary["fitted"]:
        return Card(
            question, "Nothing was fitted", f"The parameters are taken as the study gives them. {tally}"
        )
    if counts["fail"]:
        return Card(
            question, "With doubt", f"The sampler converged, but not every check holds. {tally}", "bad"
        )
    if counts["warn"]:
        return Card(question, "Yes, with cautions", f"The sampler converged. {tally}", "caution")
    return Card(question, "Yes", f"The sampler converged. {tally}", "good")
