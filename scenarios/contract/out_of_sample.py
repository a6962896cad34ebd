"""Choose terms and their fees on the first half of the days, and see how they do on the second."""

from typing import Any

from tailrace.core.arrays import Floats
from tailrace.scenarios.backtest.comparison import owner_days
from tailrace.scenarios.contract.descriptions import describe
from tailrace.scenarios.contract.search import Search, best_among
from tailrace.scenarios.contract.trials import Trials, sample_of
from tailrace.scenarios.contract.yearly_fees import settled

LEAST_DAYS = 4
SAMPLE_WEEKS = 6


def out_of_sample(
    trials: Trials, shares: Floats, best: Floats, negotiated: Floats
) -> dict[str, Any] | None:
    """Return the test, or None if there are too few days for one.

    `best` and `negotiated` are the river's daily gains under the recommended terms and daily deals.
    """
    if (count := len(trials.windows.days)) < LEAST_DAYS:
        return None
    early = range(half := count // 2)
    search = Search(trials, early, sample_of(early, SAMPLE_WEEKS))
    found: dict[str, Any] = {
        "chosen_on_days": half,
        "tested_on_days": count - half,
        "best_gain": float(best[half:].sum()),
        "negotiated_gain": float(negotiated[half:].sum()),
        "negotiated_gain_before": float(negotiated[:half].sum()),
    }
    finalists = search.finalists()
    judged = dict(zip(finalists, trials.gains((early,), finalists), strict=True))
    if not judged or judged[terms := best_among(judged)].sum() <= 0:
        return found | {"description": None, "gain_before": 0.0, "gain": 0.0, "owners": {}}
    gains = owner_days(trials.windows, trials.alone, *settled(trials, terms)).gain
    before, after = gains[:, :half].sum(axis=1), gains[:, half:].sum(axis=1)
    fees = (shares * before.sum() - before) * (count - half) / half
    return found | {
        "description": describe(terms),
        "gain_before": float(before.sum()),
        "gain": float(after.sum()),
        "owners": dict(zip(trials.alone.river.owners, (after + fees).tolist(), strict=True)),
    }
