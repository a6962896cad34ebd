import tailrace

# 1. From 1.5, where the reported loss reaches the 15 that the lower owner gains.
gains = [
    tailrace.negotiate(
        "two-plants", behaviours={"Upper": "overstate"}, parameters={"factor": factor}
    ).gain
    for factor in (1.49, 1.5)
]
assert gains == [5, 0]

# 2. The others hold back under half of each deal's gain, so a modest counter-offer goes through.
game = tailrace.Play("five-owners", "Dogwood")
while offer := game.offer:
    game.counter(offer.payment + 0.1 * (offer.revenue_change + offer.payment))
score = game.score()
assert score["Going alone"] < score["Truthful play"] < score["You"]
