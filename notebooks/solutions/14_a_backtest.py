import numpy as np

import tailrace

fortnight = tailrace.over_dates("peaker-year", day="2025-01-01", days=14)
short, long = (tailrace.backtest(fortnight, hours, workers=1) for hours in (24, 72))

# 1. The river earns less, since only the coarse model now says when to keep water for a better day.
# A day can still lose: a deal may hold water back for days that pay more than its price in S.
assert short.agreed.total < long.agreed.total
assert (short.daily_gain < 0).any()

# 2. The daily fees are advances, and the last payment prices the whole run as one deal. Payments
# only move money between the owners, so they are no part of the river's gain.
by_owner = long.days.groupby("owner")["gain"].sum()
for payment in long.payments.query("kind == 'settlement'").itertuples():
    by_owner[payment.payee] += payment.amount
    by_owner[payment.payer] -= payment.amount
assert np.allclose(by_owner, long.owners["gain"][by_owner.index])
assert abs(long.owners["net_payments"].sum()) < 0.01
