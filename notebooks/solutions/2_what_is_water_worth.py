import tailrace

# 1. Each further hour of water goes to the best hour that is left: 35, and then 30.
case = tailrace.read_case("two-plants")
earned = [
    tailrace.schedule(
        case.replace_plant("upper", volume={"max": 14_400, "initial": 3600 * hours})
    ).alone.owners["Upper"]
    for hours in (2, 3, 4)
]
assert earned == [90, 125, 155]

# 2. The costs of starting units do not double.
case = tailrace.read_case("one-plant")
doubled = case.replace(prices={"energy": [2 * price for price in case.prices.energy]})
assert tailrace.schedule(doubled).alone.total > 2 * tailrace.schedule(case).alone.total
