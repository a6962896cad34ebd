"""The rules and the state of the game that `tailrace class` serves, apart from its web pages."""
