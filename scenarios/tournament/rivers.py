"""The rivers of a tournament: the user's, or random ones that are made when they are needed."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any, Self

from tailrace.core.errors import InputError
from tailrace.market.games.river_game import MAX_COMPLETE
from tailrace.market.settings import check_whole
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, check_negotiable
from tailrace.scenarios.random_river import random_river
from tailrace.scenarios.runs.digests import case_digest


@dataclass(frozen=True, eq=False)
class Rivers:
    """The `given` cases; or else `count` random rivers, whose numbers of owners take turns."""

    count: int
    given: tuple[Case, ...]
    sizes: range
    seed: int

    @classmethod
    def of(
        cls, rivers: int | CaseLike | Iterable[CaseLike], owners: tuple[int, int], seed: int
    ) -> Self:
        """Read the arguments of `tournament`, or refuse them."""
        if isinstance(rivers, Integral | float):
            check_whole("rivers", rivers, 1)
            least, most = owners
            if not 2 <= least <= most <= MAX_COMPLETE:
                raise InputError(f"`owners` is {least} to {most}. Keep within 2 to {MAX_COMPLETE}.")
            return cls(int(rivers), (), range(least, most + 1), seed)
        several: Any = [rivers] if isinstance(rivers, str | PathLike | Case) else rivers
        if not (cases := tuple(map(as_case, several))):
            raise InputError("`rivers` is empty. Name some cases, or a number of random rivers.")
        for case in cases:
            check_negotiable(case)
        return cls(len(cases), cases, range(0), seed)

    def case(self, number: int) -> Case:
        """Return one river."""
        if self.given:
            return self.given[number]
        return random_river(self.seed + number, self.sizes[number % len(self.sizes)])

    @property
    def owners(self) -> list[str]:
        """Every name that an owner has on any of the rivers."""
        cases = self.given or map(self.case, range(len(self.sizes)))
        return list(dict.fromkeys(owner for case in cases for owner in case.network().owners))

    def fingerprint(self) -> dict[str, Any]:
        """Return what tells these rivers from others. More random ones may be added to a run."""
        if self.given:
            return {"given": [[case.name, case_digest(case)] for case in self.given]}
        return {"owners": [self.sizes[0], self.sizes[-1]], "first": case_digest(self.case(0))}
