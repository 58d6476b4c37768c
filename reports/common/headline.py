"""The first screen, in plain words: the verdict on the fit, the stock, the advice and its risk."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from gadus.core.reference import NAMES
from gadus.reports.numbers import amount, capital, listed, number, percent, with_interval

Summary = Mapping[str, Any]

NOT_CONVERGED = "The fit did not converge. Do not rely on these numbers."
REJECTED = "The fit is rejected. Its estimates are not the stock's status."
REASONS = 2
"""How many reasons for the verdict its card gives."""
LIKELY = 0.6
"""The chance of the green quadrant below which a stock is not called healthy, even if both medians are."""
Tone = Literal["good", "caution", "bad", "plain"]

_VERDICTS: dict[str, tuple[str, Tone]] = {
    "accept": ("Accept", "good"),
    "caution": ("Use with caution", "caution"),
    "reject": ("Reject", "bad"),
}
_HELD_BY = {
    "optimum": ", in which no limit holds the optimum down this year",
    "overfishing": ", held down by the limit on the chance of overfishing",
    "risk": ", held down by the risk of a stock below Blim",
    "rise": ", held down by the bound on rises, which are gradual",
}


@dataclass(frozen=True)
class Card:
    question: str
    answer: str
    detail: str
    tone: Tone = "plain"


def cards_by_topic(summary: Summary) -> dict[str, Card]:
    cards, status = {"verdict": _verdict(summary)}, summary.get("status", {})
    if "b_over_bmsy" in status:
        cards["stock"] = _stock(summary)
    if "advice" in summary:
        cards |= {"advice": _advice(summary), "risk": _risk(summary)}
    if "b_over_bmey" in status and summary["verdict"] != "reject":
        cards["economics"] = _economics(summary)
    return cards


def headline(summary: Summary) -> list[Card]:
    return list(cards_by_topic(summary).values())


def subtitle(summary: Summary) -> str:
    what = f"Advice for {summary['advice']['year']}" if "advice" in summary else "Assessment, without advice"
    return f"{what}. Estimates are medians, with 90% intervals in brackets."


def further_warnings(summary: Summary) -> list[str]:
    """The warnings that bear on the advice, and that the verdict's card does not give."""
    elsewhere = (*summary["verdict_reasons"][:REASONS], *summary["notes"])
    return [text for text in summary["warnings"] if text not in elsewhere]


def _doubt(summary: Summary) -> str:
    return "" if summary["converged"] else f"{NOT_CONVERGED} "


def _verdict(summary: Summary) -> Card:
    question, counts, reasons = "Can this fit be trusted?", summary["checks"], summary["verdict_reasons"]
    detail = " ".join(reasons[:REASONS]) or "It converged, and passed the checks that decide acceptance."
    if (more := len(reasons) - REASONS) > 0:
        detail += f" The warnings give {more} more reason{'s' * (more > 1)}."
    detail += f" Checks: {counts['pass']} passed, {counts['warn']} warned, {counts['fail']} failed."
    detail += " Warnings that do not bear on the advice are under Diagnostics in the report." * bool(
        summary["notes"]
    )
    answer, tone = _VERDICTS[summary["verdict"]]
    return Card(question, answer + ("" if summary["converged"] else ": it did not converge"), detail, tone)


def _stock(summary: Summary) -> Card:
    status = summary["status"]
    if summary["verdict"] == "reject":
        detail = "A rejected fit gives no status. Its estimates are kept only to show what went wrong."
        return Card("How is the stock?", "Unknown", _doubt(summary) + detail, "bad")
    size, fishing, points = status["b_over_bmsy"], status["f_over_fmsy"], summary["reference_points"]
    stock, agreed = status.get("ssb") or status["biomass"], summary["own_reference_points"]
    words, judged = ("Large", "Small"), size
    if "bmsy" not in agreed and {"btrigger", "bpa"} & set(agreed):
        words = "Above Btrigger", "Below Btrigger"
        judged = {key: (x or 0) / points["btrigger"] for key, x in stock.items()}
    below_blim = (stock["median"] or 0) < points["blim"]
    small, hard = below_blim or (judged["median"] or 0) < 1, (fishing["median"] or 0) > 1
    answer = f"{words[small]}, {'and' if small == hard else 'but'} {'not ' * (not hard)}fished too hard"
    unsure = any(v["low"] is not None and v["low"] < 1 < v["high"] for v in (judged, fishing))
    msy = f"{with_interval(status['msy'])} {summary['unit']}".strip()
    detail = (
        f"In {status['year']} the stock was {with_interval(size)} times the size that gives the "
        "largest lasting "
        f"catch (B/Bmsy), and fishing was {with_interval(fishing)} times the matching rate (F/Fmsy). "
        f"That catch, MSY, is {msy}."
    )
    if "ssb" in status or agreed:
        detail = _against_the_points(summary)
    answer = f"Probably {answer[0].lower()}{answer[1:]}" if unsure else answer
    tone: Tone = "bad" if (small and hard) or below_blim else "caution" if small or hard else "good"
    if tone == "good" and judged is size and (green := status.get("p_green", 1)) < LIKELY:
        answer, tone = "Not clear", "caution"
        detail = f"The chance that it is both large and not fished too hard is {percent(green)}. {detail}"
    return Card("How is the stock?", answer, _doubt(summary) + detail, tone)


def _against_the_points(summary: Summary) -> str:
    status, points, agreed = summary["status"], summary["reference_points"], summary["own_reference_points"]
    keys = ("ssb", "fbar") if "ssb" in status else ("biomass", "harvest_rate")
    names = ("SSB", "F") if "ssb" in status else ("the stock", "the harvest rate")

    def against(estimate: Mapping[str, float], unit: str, some: tuple[str, ...]) -> str:
        sides: dict[str, list[str]] = {}
        for name in (name for name in some if points.get(name)):
            text = f"{'the agreed ' * (name in agreed)}{NAMES[name]} ({number(points[name])})"
            sides.setdefault("below" if (estimate["median"] or 0) < points[name] else "above", []).append(
                text
            )
        value = f"{with_interval(estimate)} {unit}".strip()
        return f"{value}: " + ", and ".join(f"{side} {listed(texts)}" for side, texts in sides.items())

    stock = against(status[keys[0]], summary["unit"], ("blim", "btrigger", "bmsy"))
    fishing = against(status[keys[1]], "", ("fmsy", "flim"))
    basis = summary["reference_basis"].get("fmsy", "")
    proxy = f" Fmsy is {basis}." * ("proxy" in basis or "Fp05" in basis)
    return (
        f"In {status['year']} {names[0]} was {stock}. {capital(names[1])} was {fishing}.{proxy} B/Bmsy was "
        f"{with_interval(status['b_over_bmsy'])}, and F/Fmsy {with_interval(status['f_over_fmsy'])}."
    )


def _economics(summary: Summary) -> Card:
    status, unit, money = summary["status"], summary["unit"], summary["money_unit"]

    def stated(name: str, unit: str) -> str:
        return f"{with_interval(status[name])} {unit}".strip()

    detail = (
        f"The catch with the largest lasting profit, MEY, is {stated('mey', unit)}, from a stock of "
        f"{stated('bmey', unit)}. In {status['year']} the stock was {stated('b_over_bmey', '')} times that "
        "(B/Bmey)."
    )
    if "rent_forgone" in status:
        detail += f" The rent forgone in that year was {stated('rent_forgone', money)}."
    if "open_access_biomass" in status:
        detail += f" Open access would leave a stock of {stated('open_access_biomass', unit)}."
    pays = (status["mey_profit"]["median"] or 0) > 0
    answer = f"{stated('mey_profit', money)} a year" if pays else "Probably no catch pays"
    if "share" in summary:
        answer += f", for the fleet with {summary['share']:.0%} of the catch"
        detail += " Profit and rent are that fleet's alone. The catch and the stocks are those of all fleets."
    return Card("What profit can last?", answer, _doubt(summary) + detail, "plain" if pays else "caution")


def _advice(summary: Summary) -> Card:
    advice, unit = summary["advice"], summary["unit"]
    tac, last = advice["tac"], advice.get("last_tac", advice["last_catch"])
    if "fallback" in advice:
        why = "is rejected" if summary["converged"] else "did not converge"
        detail = f"From the {advice['rule']}, as the fit {why}. {advice['fallback']}"
    else:
        detail = (
            f"{_doubt(summary)}From the rule '{advice['rule']}'{_HELD_BY.get(advice.get('held_by'), '')}."
        )
    detail += f" The last {'TAC' if 'last_tac' in advice else 'catch'} was {amount(last, unit)}"
    if tac > 0 and last > 0:
        change = f"{abs(tac / last - 1):.0%} {'more' if tac > last else 'less'}"
        detail += f", so this is {change if abs(tac / last - 1) > 0.005 else 'the same'}"
    detail += "." if unit else ". Amounts are in the data's own units."
    if "interim_catch" in advice:
        detail += (
            f" The catch in {advice['year'] - 1} is assumed to be {amount(advice['interim_catch'], unit)}."
        )
    if "optimum" in advice and "fallback" not in advice and advice["cost_of_caution"] > 0:
        optimum, cost = advice["optimum"], percent(advice["cost_of_caution"])
        detail += (
            f" The pure optimum starts at {amount(optimum['tac'], unit)}, at a risk of "
            f"{percent(optimum['risk'])}. The advice gives up {cost} of its value."
        )
    answer = f"{amount(tac, unit)} in {advice['year']}" if tac > 0 else f"No catch in {advice['year']}"
    answer = answer if math.isfinite(tac) else "No TAC could be worked out"
    tone: Tone = "caution" if "fallback" in advice else "plain" if summary["converged"] else "bad"
    return Card("What catch is advised?", answer, detail, tone)


def _risk(summary: Summary) -> Card:
    advice, question = summary["advice"], "How risky is that?"
    risk, limit, error = advice["risk"], advice["risk_limit"], advice["risk_error"]
    if summary["verdict"] == "reject":
        detail = "Only a fit can tell the risk. The figures further on come from the rejected one."
        return Card(question, "Unknown", _doubt(summary) + detail, "bad")
    late, detail = advice["risk_from"] > advice["year"], ""
    if "p_overfishing" in advice:
        detail = (
            f"The chance of overfishing in {advice['year']} is {percent(advice['p_overfishing'])}, and that "
            f"of a stock below its safe limit (Blim) after that year {percent(advice['p_below_blim'])}. "
        )
    detail += (
        "If the rule is followed, the chance of a stock below Blim in the worst year"
        f"{' from ' + str(advice['risk_from']) + ' on' if late else ''} is {percent(risk)} (Prob3, Monte "
        f"Carlo error {percent(error)})."
    )
    detail += " Before that year, even a closed fishery is over the limit." if late else ""
    detail += " No simulation went below it in those years." if risk == 0 else ""
    detail += " The assessment is refitted in each simulated year." if advice.get("refits") else ""
    name, worst = max(advice.get("risk_by_scenario", {}).items(), key=lambda pair: pair[1], default=("", 0))
    worse = worst > max(risk, limit)
    detail += f" In the scenario '{name}' the risk is {percent(worst)}." if worse else ""
    within, tolerable = risk <= limit, risk <= limit + 2 * error
    if not within and "capped_tac" in advice:
        detail += (
            f" The best rule within the limit starts at {amount(advice['capped_tac'], summary['unit'])}."
        )
    answer = f"{percent(risk)}, {'within' if within else 'above'} the limit of {limit * 100:g}%"
    if late:
        answer = f"Above the limit of {limit * 100:g}%" + (
            f" until {advice['risk_from']}" if tolerable else ""
        )
    overfishing = advice.get("p_overfishing", 0) > 0.5
    if overfishing:
        answer += ", and overfishing is likely"
    bad = not tolerable or (late and advice.get("p_below_blim", 1) > limit)
    tone: Tone = "bad" if bad else "good" if within and not (late or overfishing or worse) else "caution"
    return Card(question, answer, _doubt(summary) + detail, tone)
