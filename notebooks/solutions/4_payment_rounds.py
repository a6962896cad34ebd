import tailrace

case = tailrace.read_case("three-plants-summer")
pairwise, chain = tailrace.negotiate(case, "pairwise"), tailrace.negotiate(case)

# 1. Less: a plant on its ramp limit cannot move one hour without moving its neighbours too.
narrow = tailrace.negotiate(case, "pairwise", parameters={"release_band": 1, "volume_band": 1})
assert narrow.gain < pairwise.gain

# 2. Both send thousands. Round 0 is the planning alone.
for result in (pairwise, chain):
    sent = result.messages.query("round > 0")["count"].sum()
    print(result.mechanism, sent)
    assert sent > 1000
