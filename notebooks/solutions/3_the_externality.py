import tailrace

case = tailrace.read_case("three-plants-summer")
deal = tailrace.negotiate(case)

# 1. A large pond lets each plant choose its own hours, so almost nothing is left to buy.
pond = {"max": 1_440_000, "initial": 720_000}
roomy = case.replace_plant("middle", volume=pond).replace_plant("lower", volume=pond)
assert tailrace.negotiate(roomy, parameters={"idle_rounds": 1}).gain < deal.gain / 100

# 2. Nobody is below it.
assert (deal.water_values.query("plant == 'lower'")["externality_per_m3"] == 0).all()
