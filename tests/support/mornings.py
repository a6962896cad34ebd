"""Owners who each plan for themselves every morning, and pass their notices on as files."""

import pandas as pd

import tailrace


def day_after_day(cases, terms, days, folder, turns=None, sent=("notice", "outlook")):
    """Return each owner's plans. `turns` names who plans after whom, and some may plan again."""
    plans = {owner: [] for owner in cases}
    for _ in range(days):
        today, senders = {}, {}
        for owner in turns or cases:
            after = plans[owner][-1] if plans[owner] else None
            files = [file for file, sender in senders.items() if sender != owner]
            plan = tailrace.owner_plan(cases[owner], terms, owner, after=after, notices=files)
            today[owner] = plan
            for name in plan.tables().keys() & sent:
                senders[folder / f"{owner} {name}.csv"] = owner
                plan.tables()[name].to_csv(folder / f"{owner} {name}.csv", index=False)
        for owner, plan in today.items():
            plans[owner].append(plan)
    return plans


def kept_days(plans):
    """Return the rows of each plan's first day."""
    return pd.concat(plan.steps[plan.steps["day"] == plan.period["day"]] for plan in plans)
