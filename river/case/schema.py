"""A case: the prices, the plants and how they are joined."""

import warnings
from collections.abc import Callable
from datetime import datetime
from html import escape
from math import inf
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import tomli_w
from pydantic import AfterValidator, BeforeValidator, PrivateAttr, ValidationInfo, model_validator

from tailrace.core.errors import InputError, TailraceWarning, suggest
from tailrace.river.case.calendar.applying import on_dates
from tailrace.river.case.checks import (
    check_curves_span,
    check_order,
    check_plant_count,
    check_river,
)
from tailrace.river.case.dates import (
    YEAR_HOURS,
    as_moment,
    as_zone_name,
    on_local_clock,
)
from tailrace.river.case.fields import Key, Table, key, map_values, path_from_case_folder
from tailrace.river.case.files.series_files import CaseFiles, Origin
from tailrace.river.case.files.series_source import on_case_clock
from tailrace.river.case.further_outlets import places_as_written_out, with_spillways
from tailrace.river.case.keys.season_keys import Seasons
from tailrace.river.case.money import currency_with_files
from tailrace.river.case.plant import Plant
from tailrace.river.case.scaling import scaled_keys, scaled_origins
from tailrace.river.case.value_types import Amounts, Name, Numbers, Positive, Text
from tailrace.river.case.written_units import ShownUnits, with_written_units
from tailrace.river.time_grid import MAX_STEPS, TimeGrid

if TYPE_CHECKING:
    from tailrace.river.model import OwnerPart, RiverModel
    from tailrace.river.network import River

FORMAT = 1
MAX_DATED_YEARS = 1_000


class Prices(Table):
    """The market."""

    energy: Numbers = key(
        "One price for each step; the list's length is the horizon", "per MWh", by_step=True
    )
    regulation: Amounts = key(
        "Paid on the lesser of the running units' room up and down",
        "per MW and hour",
        default=0.0,
        by_step=True,
    )


class Case(Table):
    """A river and its market, validated and immutable.

    Make one from keywords, or read one with `read_case`. Each key is an attribute, as in
    ``case.prices.energy`` and ``case.plants``. `replace` and `replace_plant` return changed copies.

    Parameters
    ----------
    **keys
        The keys of a case file, of which ``prices`` and ``plants`` are required. Give a table as a
        dict. See docs/reference/case-file.md.

    Raises
    ------
    InputError
        If a key is unknown, missing or wrong. The message has one line for each fault.

    Examples
    --------
    >>> import tailrace
    >>> mill = {"name": "mill", "inflow": 2, "units": [{"flow": [0, 5], "power": [0, 1]}]}
    >>> tailrace.Case(name="brook", prices={"energy": [30, 50]}, plants=[mill])
    Case('brook', 1 plants, 2 steps)
    """

    format: Literal[1] = key("Version of the case format", default=FORMAT)
    name: Text = key("A label", default="", absent="the file's name")
    currency: Text = key(
        "Of its costs and prices, such as `EUR`",
        default="",
        absent="that of its price file",
    )
    step_minutes: Positive = key("Length of a step", "min", default=60.0)
    start: Annotated[datetime, BeforeValidator(as_moment)] | None = key(
        "When step 0 begins: a date, or a date and time. `--day` or a price file fills it",
        absent="undated: steps count from 0",
    )
    timezone: Annotated[Name, AfterValidator(as_zone_name)] | None = key(
        "Of `start`, of limits by the calendar and of files that name none: `Europe/Oslo`, `UTC+1`",
        absent="the offset in `start`, or else UTC",
    )
    flow_step: Positive | None = key(
        "The grid: a plant with storage releases multiples of it",
        "m³/s",
        absent="chosen and reported",
    )
    boundary: Literal["cyclic", "open"] = key(
        "`cyclic`: water still travelling at the end arrives at the start. "
        "`open`: each reach starts filled at `release.initial`, or by `release.history`",
        default="cyclic",
    )
    prices: Prices = key("The market, as a [prices] table with an energy list")
    plants: Annotated[tuple[Plant, ...], AfterValidator(with_spillways)] = key(
        "One [[plants]] table for each plant, in any order"
    )
    load: Amounts | None = key(
        "What the whole river is to make, for `tailrace control`", "MW", default=None, by_step=True
    )
    shown_in: ShownUnits = key(
        "The units of summaries and figures",
        default=ShownUnits(),
        absent="those most used in the case",
    )
    season: Seasons = key("For `tailrace season`", default=Seasons(), absent="its defaults")

    _source: str = PrivateAttr("")
    _origins: dict[str, Origin] = PrivateAttr({})

    @model_validator(mode="wrap")
    @classmethod
    def _read(cls, data: Any, validate: Callable[[Any], Self], info: ValidationInfo) -> Self:
        found = data.get("format", FORMAT) if isinstance(data, dict) else FORMAT
        if found != FORMAT:
            raise InputError(
                f"format: {found!r} is not known to this Tailrace, which reads format {FORMAT}. "
                f"Upgrade Tailrace, or write format = {FORMAT}."
            )
        plants = data.get("plants") if isinstance(data, dict) else None
        if isinstance(plants, list | tuple) and plants:
            check_plant_count(len(plants))  # before their files are read
        files = CaseFiles(path_from_case_folder("", info))
        data = with_written_units(cls, files.read(cls, data))
        with on_case_clock(files.timezone):
            case = validate(data)
        currency = currency_with_files(case, case.currency, files.currencies)
        if currency != case.currency:
            given = {name: case[name] for name in case.model_fields_set}
            case = validate(given | {"currency": currency})
        case._origins = places_as_written_out(case.plants, case._origins | files.origins)
        return case

    def check(self) -> None:
        if not 1 <= self.steps <= MAX_STEPS:
            raise ValueError(
                f"prices.energy: it has {self.steps:,} values. Give 1 to {MAX_STEPS:,}, one a "
                "step; from a file, take a part with day and days."
            )
        if self.start and self.steps * self.step_hours > MAX_DATED_YEARS * YEAR_HOURS:
            raise ValueError(f"start: a dated case may span {MAX_DATED_YEARS} years. Remove it.")
        map_values(Case, self.model_dump(exclude_unset=True), self._check_length)
        check_river(self.plants, self.steps)
        plant = next((plant for plant in self.plants if plant.release.history), None)
        if plant and self.boundary == "cyclic":
            raise ValueError(
                f"plant {plant.name!r}, release.history: a cyclic river starts with the water that "
                'it ends with. Set boundary = "open", or remove history.'
            )
        for plant in self.plants:
            if self.start and plant.follows_calendar:
                self._check_calendar_limits(plant)

    def _check_calendar_limits(self, plant: Plant) -> None:
        dated = plant_on_dates(self, plant)
        try:
            check_order(dated, self.steps, " A limit may set both for its period.")
            check_curves_span(dated)
        except ValueError as error:
            raise ValueError(
                f"plant {plant.name!r}, with its limits by the calendar, {error}"
            ) from None

    def _check_length(self, value: Any, about: Key, where: str) -> None:
        if about.by_step and isinstance(value, tuple) and len(value) != self.steps:
            raise ValueError(
                f"{where}: it has {len(value)} values, but the case's prices.energy has "
                f"{self.steps}. Give {self.steps}, or one number without brackets."
            )

    def __eq__(self, other: object) -> bool:
        """Cases are equal if their keys are, wherever each was read from."""
        return isinstance(other, Case) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    @property
    def steps(self) -> int:
        """The number of steps in the horizon, which is the number of energy prices."""
        return len(self.prices.energy)

    @property
    def step_hours(self) -> float:
        """The length of a step, in hours."""
        return self.step_minutes / 60

    @property
    def time(self) -> TimeGrid:
        """The steps, with their start on the local clock.

        :meta private:
        """
        start = on_local_clock(self.start, self.timezone) if self.start else None
        return TimeGrid(self.steps, self.step_minutes, start)

    def clock_times(self) -> list[datetime] | None:
        """Return the local time at which each step begins, and then that at which the last ends.

        Returns
        -------
        list of datetime, or None
            One more than there are steps; None if the case has no `start`.

        Examples
        --------
        >>> import tailrace
        >>> case = tailrace.read_case("two-plants")
        >>> spring = case.replace(start="2025-03-30", timezone="Europe/Oslo")
        >>> [f"{time:%H:%M}" for time in spring.clock_times()]
        ['00:00', '01:00', '03:00', '04:00', '05:00']
        """
        return self.time.clock_times

    def to_toml(self) -> str:
        """Return the text of a case file that reads back as this case, and names no other file."""
        return tomli_w.dumps({"format": FORMAT, **self.to_dict()})

    def __repr__(self) -> str:
        return f"Case({self.name!r}, {len(self.plants)} plants, {self.steps} steps)"

    def _repr_html_(self) -> str:
        import pandas as pd

        operator = self.network().owner
        table = pd.DataFrame(
            {
                "plant": plant.name,
                "owner": operator[plant.name],
                "releases to": plant.downstream or "",
                "delay (h)": plant.mean_delay_hours,
                "volume (m³)": plant.volume.limits_m3[1] if plant.volume else None,
            }
            for plant in self.plants
        )
        title = f"<b>{escape(self.name)}</b>: {self.steps} steps of {self.step_minutes:g} min"
        return title + table.to_html(index=False, na_rep="", float_format="{:,.10g}".format)

    def plant(self, name: str) -> Plant:
        """Return one plant of the case.

        Parameters
        ----------
        name : str
            The plant's name.

        Returns
        -------
        Plant
            An immutable record whose attributes are the plant's keys, such as ``volume.max``. See
            docs/reference/case-file.md.
        """
        plants = {plant.name: plant for plant in self.plants}
        if name not in plants:
            raise InputError(f"There is no plant {name!r}. {suggest(name, plants)}")
        return plants[name]

    def network(self) -> "River":
        """Return what everyone on the river knows: the plants, their owners and travel times.

        :meta private:
        """
        from tailrace.river.network import River  # reading a case is quicker without Numba

        return River(self.plants, self.time, cyclic=self.boundary == "cyclic")

    def compile(self, *, needs_date: bool = True) -> "RiverModel":
        """Return the model from which agents and planners work.

        Limits by the calendar need a date. Unless `needs_date`, an undated case goes without them.

        :meta private:
        """
        from tailrace.river.compiling import compile_river  # as in `network`

        plants = self.plants
        if self.start or needs_date:
            plants = tuple(plant_on_dates(self, plant) for plant in plants)
        prices = self.prices.energy, self.prices.regulation
        return compile_river(self.network(), plants, prices, self.flow_step, place(self))

    def split(self) -> "tuple[River, dict[str, OwnerPart]]":
        """Divide the case into what everyone knows and what each owner knows.

        Returns
        -------
        river : River
            The public facts: the plants' names, their owners and the travel times.
        parts : dict of str to OwnerPart
            By owner, from upstream down: the private data from which its `OwnerAgent` is built.

        Examples
        --------
        >>> import tailrace
        >>> river, parts = tailrace.read_case("two-plants").split()
        >>> river.below["upper"], list(parts["Lower"].sites)
        ('lower', ['lower'])
        """
        model = self.compile()
        return model.river, model.split()

    # A case is one value, or mesa.batch_run would take it for a list. dict(case) needs the rest.
    __iter__ = None  # type: ignore[assignment]

    def keys(self) -> list[str]:
        """Return the names of the top-level keys.

        :meta private:
        """
        return list(type(self).model_fields)

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def replace(self, **changes: Any) -> Self:
        changed = super().replace(**changes)
        changed._source = self._source
        changed._origins = places_as_written_out(changed.plants, self._origins | changed._origins)
        return changed

    def replace_plant(self, name: str, /, **changes: Any) -> Self:
        """Return a copy in which one plant has some keys changed.

        Parameters
        ----------
        name : str
            The plant's name.
        **changes
            Its keys, with their new values. A dict changes only the keys that it names, as in
            ``volume={"max": 9000}``. None removes a key.

        Returns
        -------
        Case
            The validated copy.
        """
        changed = self.plant(name).replace(**changes)
        return self.replace(plants=[changed if p.name == name else p for p in self.plants])

    def scale_reservoir(self, name: str, factor: float) -> Self:
        """Return a copy in which one plant's reservoir is some times as large, and as full.

        Its limits scale with it, whether they hold always, by the calendar or by the level, and so
        do those of its further outlets. Its levels stay, so it is the surface that grows.

        Parameters
        ----------
        name : str
            The name of a plant that has a ``volume``.
        factor : float
            What its volumes are multiplied by. It must be above 0.

        Returns
        -------
        Case
            The validated copy.

        Examples
        --------
        >>> import tailrace
        >>> case = tailrace.read_case("alder-river").scale_reservoir("Long Pool", 2)
        >>> pool = case.plant("Long Pool")
        >>> pool.volume.max, pool.limits[0].min_volume
        (300000.0, 120000.0)
        """
        if self.plant(name).volume is None:
            raise InputError(f"{place(self, name)}it has no volume to scale. Name another plant.")
        if not 0 < factor < inf:
            raise InputError(f"`factor` is {factor:g}. Use a number above 0.")
        plants = [
            scaled_keys(plant, factor) if name in (plant.name, plant.intake) else plant
            for plant in self.plants
        ]
        scaled = self.replace(plants=plants)
        scaled._origins |= scaled_origins(self._origins, name, factor)
        return scaled


def place(case: Case, plant: str | None = None) -> str:
    """Return the opening of a message about a case: its file, if it has one, and the plant."""
    file = f"{case._source}: " if case._source else ""
    return file if plant is None else f"{file}plant {plant!r}: "


def plant_on_dates(case: Case, plant: Plant) -> Plant:
    """Return a plant with its limits by the calendar as series over the case's steps."""
    if case.start and plant.follows_calendar:
        start = on_local_clock(case.start, case.timezone)
        return on_dates(plant, start, case.step_minutes, case.steps)
    if plant.limits:
        raise InputError(
            f"{place(case)}plant {plant.name!r}, limits: they follow the calendar, but the case "
            "has no date. Add one at its top, as in start = 2025-06-01."
        )
    return plant


def warn_of_unused_seasons(case: Case) -> None:
    """Warn that a least release by the season cannot apply to a case with no date."""
    for plant in case.plants:
        if plant.season.min_release is not None and case.start is None:
            warnings.warn(
                f"{place(case)}plant {plant.name!r}, season.min_release: it is left out, since the "
                "case has no date. To apply it, add one at its top, as in start = 2025-06-01.",
                TailraceWarning,
                stacklevel=1,
            )


def is_bare_powerhouse(case: Case) -> bool:
    """Return whether a case is one plant whose water is not described, as dispatch allows."""
    plant, *others = case.plants
    described = {"inflow", "volume", "season"} & plant.model_fields_set
    return bool(plant.units) and not others and not described


def warn_of_no_water(case: Case) -> None:
    """Warn that a powerhouse which is to be planned has no water."""
    if is_bare_powerhouse(case):
        warnings.warn(
            f"{place(case, case.plants[0].name)}it has no inflow and no volume, so its turbines "
            "can never run. Add inflow; only `tailrace dispatch` needs none.",
            TailraceWarning,
            stacklevel=1,
        )


def check_negotiable(case: Case) -> None:
    """Refuse a river that the agents cannot plan, and warn of what they would leave unused."""
    warn_of_unused_seasons(case)
    warn_of_no_water(case)
    check_forks_negotiable(case)


def check_forks_negotiable(case: Case) -> None:
    """Refuse a ramp at a fork with no storage."""
    forks = {plant.intake for plant in case.plants if plant.intake}
    for plant in sorted(case.plants, key=lambda plant: plant.name):
        source = case.plant(plant.intake or plant.name)
        if source.name in forks and source.volume is None and plant.release.ramp is not None:
            raise InputError(
                f"{place(case, plant.name)}release.ramp: {source.name!r} has several outlets and "
                "no storage, so its agent divides each step's water by itself, and can keep no "
                "ramp. Remove it, or add volume. `tailrace optimum` plans this river as it is."
            )
