"""What a study of two stocks adds to the summary and to the first screen."""

from dataclasses import replace

from gadus.reports.common.headline import Card, Summary, cards_by_topic
from gadus.reports.numbers import amount, number, percent

ADVICE_KEYS: dict[str, type] = {
    **dict.fromkeys(("prey_tac", "prey_risk", "prey_risk_ices", "prey_risk_closed", "prey_collapse"), float),
    **dict.fromkeys(("prey_name", "predator_name"), str),
    "test_bed_b_over_bmsy": float,
}


def two_stock_cards(summary: Summary) -> list[Card]:
    cards, advice, unit = cards_by_topic(summary), summary.get("advice", {}), summary["unit"]
    if advice:
        cards["advice"] = _adding(
            cards["advice"], f"For its prey, the TAC is {amount(advice['prey_tac'], unit)}."
        )
    if summary["verdict"] != "reject" and "prey_risk" in advice:
        cards["risk"] = _with_prey_risk(cards["risk"], advice, unit)
    if summary["verdict"] != "reject" and "test_bed_b_over_bmsy" in advice:
        cards["stock"] = _beside_the_test_bed(cards["stock"], advice)
        cards["risk"] = _adding(cards["risk"], "All these risks are the test bed's.")
        if "economics" in cards:
            cards["economics"] = _adding(cards["economics"], "These figures are the biomass model's.")
    return list(cards.values())


def _adding(card: Card, text: str, *, answer: str = "", doubtful: bool = False) -> Card:
    tone = "caution" if doubtful and card.tone == "good" else card.tone
    return replace(card, answer=card.answer + answer, detail=f"{card.detail} {text}", tone=tone)


def _beside_the_test_bed(card: Card, advice: Summary) -> Card:
    size = advice["test_bed_b_over_bmsy"]
    text = (
        f"These figures are for {advice['predator_name']} in the biomass model, in which the rules are "
        "solved. The risk and the catch options come from the test bed, which has its own Bmsy. There, "
        f"the spawning stock in {advice['year']} is {number(size)} times that Bmsy."
    )
    return _adding(card, text, answer=", in the biomass model", doubtful=size < 1)


def _with_prey_risk(card: Card, advice: Summary, unit: str) -> Card:
    """The card is green only if neither stock is at risk."""
    prey, predator, risk = advice["prey_name"], advice["predator_name"], advice["prey_risk"]
    text = (
        f"That is for {predator}. The stock of {prey} is collapsed, which is below "
        f"{amount(advice['prey_collapse'], unit)}, in {percent(risk)} of years. With no catch of "
        f"{prey} it would be {percent(advice['prey_risk_ices'])} under the ICES rule for {predator}, and "
        f"{percent(advice['prey_risk_closed'])} with no catch of either."
    )
    answer = f" for {predator}; {prey} collapsed in {percent(risk)} of years"
    return _adding(card, text, answer=answer, doubtful=risk > advice["risk_limit"])
