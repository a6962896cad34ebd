import pytest

from tailrace import InputError, Play


def test_the_worked_example_as_a_game(two_plants):
    game = Play(two_plants, "Upper")
    assert (game.offer.revenue_change, game.offer.payment) == (-10, 12.5)
    assert list(game.offer.releases.columns.unique(0)) == ["upper"]
    assert not game.counter(14.9)
    game.refuse()
    assert game.counter(12.7)
    assert game.score().to_dict() == {
        "You": 92.7,
        "Going alone": 90,
        "Truthful play": 92.5,
        "Shapley value": 92.5,
    }
    with pytest.raises(InputError, match="over"):
        game.accept()


def test_a_seed_gives_a_class_the_same_game():
    payments = [Play("five-owners", "Birch", seed).offer.payment for seed in (4, 4, 5)]
    assert payments[0] == payments[1] != payments[2]
