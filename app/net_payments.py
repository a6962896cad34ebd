"""Set payments off against each other, so that no money is shown going back and forth or round."""

from collections import defaultdict

import networkx as nx
import pandas as pd

from tailrace.core.results import rows_of
from tailrace.river.schedule import CENT

Pair = tuple[str | None, str | None]
"""A payer and a payee. None stands for someone outside the river."""


def gross_payments(payments: pd.DataFrame) -> dict[Pair, float]:
    """Return the sum of all that each payer pays each payee."""
    gross: dict[Pair, float] = defaultdict(float)
    for row in rows_of(payments):
        gross[row["payer"], row["payee"]] += row["amount"]
    return dict(gross)


def net_payments(payments: pd.DataFrame) -> dict[Pair, float]:
    """Return what is left when every circle of payments has been lowered by its smallest sum.

    What each party receives, less what it pays, stays the same. Nobody pays anybody whom it did not
    pay before, so money still follows the water that it is paid for.
    """
    gross = gross_payments(payments)
    # A graph takes no None for a node, so the parties go by their numbers.
    parties = list(dict.fromkeys(party for pair in gross for party in pair))
    owed: nx.DiGraph[int] = nx.DiGraph()
    for (payer, payee), amount in gross.items():
        if amount < 0:
            payer, payee = payee, payer
        edge = parties.index(payer), parties.index(payee)
        owed.add_edge(*edge, amount=owed.edges.get(edge, {}).get("amount", 0.0) + abs(amount))
    while not nx.is_directed_acyclic_graph(owed):
        # Two parties settle between themselves before a longer circle is looked for.
        both_ways = ([(a, b), (b, a)] for a, b in owed.edges if a != b and owed.has_edge(b, a))
        circle = next(both_ways, None) or nx.find_cycle(owed)
        smallest = min(owed.edges[edge]["amount"] for edge in circle)
        for edge in circle:
            owed.edges[edge]["amount"] -= smallest
        owed.remove_edges_from([edge for edge in circle if owed.edges[edge]["amount"] <= 0])
    left = nx.get_edge_attributes(owed, "amount")
    return {(parties[a], parties[b]): amount for (a, b), amount in left.items() if amount >= CENT}
