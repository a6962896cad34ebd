"""Improve the schedules of several plants, by quotes and proposals alone.

Each module builds on the one before:

`bids`
    turns a plant's quote for water into a bid for the release of the plant above it.
`cascade`
    passes quotes up a river, and replanned water down it.
`descent`
    repeats that until the schedules reach a local optimum.
`random_moves`
    looks beyond a local optimum.
`pond_room`
    lets a pump replan within the room of the pond that it draws from.
`local_search`
    decides what to try in each round, and when to stop.
`own_plants`
    runs that search within one owner. The `chain` mechanism runs it between owners.

Where the schedules are few, `enumeration` tries them all in place of that search.
"""
