"""What the plants have done so far in one run, from which each day takes its state."""

from dataclasses import dataclass
from io import BytesIO
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tailrace.core.arrays import Floats
from tailrace.river.model import RiverModel, State
from tailrace.river.schedule import Outcome
from tailrace.scenarios.backtest.daily.days import Day

Counts = NDArray[np.int16]  # narrow, since a log may span years of quarter-hours


@dataclass(eq=False)
class PlantLog:
    """One plant's log, over the whole horizon.

    Attributes
    ----------
    release_m3s : numpy.ndarray
        By step, less what is pumped. Past the kept days it has the latest plan, with that plan's
        last day once more.
    volume_m3 : numpy.ndarray
        Before the first step and after each.
    running : numpy.ndarray
        By step, and by the plant's `units` and then its `pumps`, in their order.
    relaxed_stage : numpy.ndarray
        By step, how far its limits had to be relaxed, as in `relaxed_limits`; 0 if all held.
    missed_m3s : numpy.ndarray
        By step, what its withdrawal lacked.
    """

    release_m3s: Floats
    volume_m3: Floats
    running: Counts
    relaxed_stage: Counts
    missed_m3s: Floats


@dataclass(eq=False)
class RunLog:
    """The log of each plant, filled in up to the step `stop`."""

    plants: dict[str, PlantLog]
    stop: int = 0

    @classmethod
    def empty(cls, model: RiverModel) -> Self:
        """Return the log of a run that has not begun."""
        steps, plants = model.time.steps, {}
        for name, site in sorted(model.sites.items()):
            plants[name] = PlantLog(
                release_m3s=np.zeros(steps),
                volume_m3=np.full(steps + 1, site.initial_m3),
                running=np.zeros((steps, len(site.running_before)), np.int16),
                relaxed_stage=np.zeros(steps, np.int16),
                missed_m3s=np.zeros(steps),
            )
        return cls(plants)

    @property
    def releases_m3s(self) -> dict[str, Floats]:
        """Each plant's net release."""
        return {name: log.release_m3s for name, log in self.plants.items()}

    def state_before(self, step: int, model: RiverModel) -> State:
        """Return the state in which this run of a model stands before a step."""
        if step == 0:
            return model.state
        released_m3s = {}
        for name, log in self.plants.items():
            reach = model.river.reach.get(name)
            remembered = 1 + (reach.lags[-1][0] if reach else 0)
            before_the_run = model.state.released_m3s[name] or (0.0,)
            in_the_run = log.release_m3s[:step][-remembered:].tolist()
            released_m3s[name] = (*before_the_run, *in_the_run)[-remembered:]
        return State(
            volume_m3={name: float(log.volume_m3[step]) for name, log in self.plants.items()},
            running={
                name: log.running[step - 1].astype(np.int64) for name, log in self.plants.items()
            },
            released_m3s=released_m3s,
        )

    def planned_m3s(self, day: Day) -> dict[str, Floats]:
        """Return what the plan of the day before would release in a day's window, if any."""
        if day.first == 0:
            return {}
        steps = slice(day.first, day.horizon)
        return {name: log.release_m3s[steps].copy() for name, log in self.plants.items()}

    def keep(
        self, day: Day, plan: Outcome, relaxed_stages: dict[str, int], missed_m3s: dict[str, Floats]
    ) -> None:
        """Enter the first day of a plan."""
        kept = slice(day.first, day.stop)
        for name, log in self.plants.items():
            schedule = plan.plants[name]
            planned_m3s = np.r_[schedule.net_release_m3s, schedule.net_release_m3s[-day.steps :]]
            ahead_m3s = log.release_m3s[day.first : day.horizon + day.steps]
            ahead_m3s[:] = planned_m3s[: len(ahead_m3s)]
            log.volume_m3[day.first + 1 : day.stop + 1] = schedule.volume_m3[1 : day.steps + 1]
            log.running[kept] = schedule.running_by_step[: day.steps]
            log.relaxed_stage[kept] = relaxed_stages.get(name, 0)
            log.missed_m3s[kept] = missed_m3s[name][: day.steps] if name in missed_m3s else 0.0
        self.stop = day.stop

    def to_bytes(self) -> bytes:
        """Return the logs as a NumPy archive."""
        buffer = BytesIO()
        np.savez(buffer, np.array(self.stop), *self._arrays())
        return buffer.getvalue()

    def restore(self, content: bytes) -> None:
        """Undo `to_bytes`, in the log of the same model."""
        with np.load(BytesIO(content)) as archive:
            stop, *arrays = archive.values()
        for own, saved in zip(self._arrays(), arrays, strict=True):
            own[...] = saved
        self.stop = int(stop)

    def _arrays(self) -> list[Floats | Counts]:
        return [array for log in self.plants.values() for array in vars(log).values()]
