"""Owners who each plan for themselves every morning, and pass their notices on as files."""

import pandas as pd

import tailrace


def day_after_day(cases, terms, days, folder, turns=None):
    """Return each owner's plans. `turns` names who plans after whom, and some may plan again."""
    plans = {owner: [] for owner in cases}
    for _ in range(days):
        today, notices = {}, {}
        for owner in turns or cases:
            after = plans[owner][-1] if plans[owner] else None
            files = [file for sender, file in notices.items() if sender != owner]
            today[owner] = tailrace.owner_plan(
                cases[owner], terms, owner, after=after, notices=files
            )
            if not today[owner].noticed.empty:
                notices[owner] = folder / f"{owner}.csv"
                today[owner].notice.to_csv(notices[owner], index=False)
        for owner, plan in today.items():
            plans[owner].append(plan)
    return plans


def kept_days(plans):
    """Return the rows of each plan's first day."""
    return pd.concat(plan.steps[plan.steps["day"] == plan.period["day"]] for plan in plans)
