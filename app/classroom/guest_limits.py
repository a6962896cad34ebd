"""How much of the server those may use who play alone without the teacher's key.

Classes are never counted, so at least half of the server's time is always theirs.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from time import monotonic, thread_time

from werkzeug.exceptions import TooManyRequests

STARTS_AT_ONCE = 20  # from one address
STARTS_AN_HOUR = 6
SECONDS_AT_ONCE = 30  # of the processor
SHARE_OF_ONE_ADDRESS = 0.1  # of one core
SHARE_OF_ALL = 0.5
_EVERYBODY = ""


class Allowance:
    """An amount that each key may spend at once, and that grows back at a steady rate."""

    def __init__(self, at_once: float, per_second: float, clock: Callable[[], float]) -> None:
        self._at_once = at_once
        self._per_second = per_second
        self._clock = clock
        self._lock = Lock()
        self._whole_again_at: dict[str, float] = {}

    def left(self, key: str) -> float:
        """Return what a key may still spend."""
        now = self._clock()
        wait_s = max(self._whole_again_at.get(key, now) - now, 0)
        return self._at_once - wait_s * self._per_second

    def spend(self, key: str, amount: float) -> None:
        """Take from a key's allowance, and forget the keys whose allowance is whole again."""
        with self._lock:
            now = self._clock()
            owing = {other: at for other, at in self._whole_again_at.items() if at > now}
            owing[key] = owing.get(key, now) + amount / self._per_second
            self._whole_again_at = owing


class GuestLimits:
    """Counts the games that each address starts, and the processor's time that they take."""

    def __init__(self, clock: Callable[[], float] = monotonic) -> None:
        self._starts = Allowance(STARTS_AT_ONCE, STARTS_AN_HOUR / 3600, clock)
        self._own_seconds = Allowance(SECONDS_AT_ONCE, SHARE_OF_ONE_ADDRESS, clock)
        self._all_seconds = Allowance(2 * SECONDS_AT_ONCE, SHARE_OF_ALL, clock)

    def count_start(self, address: str) -> None:
        """Count a new game, or refuse it."""
        if self._starts.left(address) < 1:
            raise TooManyRequests(
                "This device has started many games. Go on with one of them, "
                f"or wait {60 // STARTS_AN_HOUR} minutes."
            )
        self._starts.spend(address, 1)

    @contextmanager
    def computing(self, address: str) -> Iterator[None]:
        """Count the time that a request takes, or refuse it."""
        if self._own_seconds.left(address) <= 0 or self._all_seconds.left(_EVERYBODY) <= 0:
            raise TooManyRequests("The server is busy. Your game is kept: try again in a moment.")
        began = thread_time()
        try:
            yield
        finally:
            seconds = thread_time() - began
            self._own_seconds.spend(address, seconds)
            self._all_seconds.spend(_EVERYBODY, seconds)
