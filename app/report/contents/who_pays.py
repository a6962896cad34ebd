"""Say in one sentence who pays whom."""

from collections.abc import Mapping

import pandas as pd

from tailrace.app.phrases import amount, listed
from tailrace.market.terms.keys import ReleaseTerms
from tailrace.market.terms.wording import payer_and_payee
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT

_MOST = 5


def between_owners(payments: pd.DataFrame, case: Case) -> str:
    """Return the largest sums that pass, set off pair by pair, and then any deficit."""
    net: dict[tuple[str, str], float] = {}
    for row in payments.dropna(subset=["payer", "payee"]).to_dict("records"):
        pair, back = (row["payer"], row["payee"]), (row["payee"], row["payer"])
        left = net.pop(pair, 0.0) - net.pop(back, 0.0) + row["amount"]
        net[pair if left > 0 else back] = abs(left)
    pairs = sorted((pair for pair in net if net[pair] >= CENT), key=net.__getitem__, reverse=True)
    texts = [f"{a} pays {b} {amount(net[a, b], case)}" for a, b in pairs[:_MOST]]
    rest = " The other payments are smaller." * (len(pairs) > _MOST)
    sentences = [f"{listed(texts, _MOST)}.{rest}"] * bool(texts)
    outside = payments.loc[payments["payer"].isna(), "amount"].sum()
    if abs(outside) >= CENT:
        way = "pay in" if outside > 0 else "be paid"
        sentences.append(f"Someone outside the river must {way} {amount(abs(outside), case)}.")
    return " ".join(sentences) or "Nobody pays anybody."


def payers_and_payees(net: Mapping[str, float], case: Case) -> str:
    """Return "A pays 5.00 USD; B receives 5.00 USD", from what each receives less what it pays."""
    largest_first = sorted(net, key=lambda owner: -abs(net[owner]))
    sides = []
    for sign, verb in ((-1, "pay"), (1, "receive")):
        owners = [owner for owner in largest_first if sign * net[owner] >= CENT]
        named = owners if len(owners) <= _MOST else owners[: _MOST - 1]
        texts = [f"{owner} {verb}s {amount(abs(net[owner]), case)}" for owner in named]
        if others := owners[len(named) :]:
            total = amount(sum(abs(net[owner]) for owner in others), case)
            texts.append(f"{len(others)} others {verb} {total} in all")
        sides.append(listed(texts, _MOST))
    return "; ".join(filter(None, sides)) or "nobody pays anybody"


def yearly_fee(release: ReleaseTerms, currency: str) -> str:
    """Return "Valley pays Upland 20,000 EUR a year"."""
    payer, payee = payer_and_payee(release, release.yearly_fee)
    return f"{payer} pays {payee} {f'{abs(release.yearly_fee):,.0f} {currency}'.strip()} a year"
