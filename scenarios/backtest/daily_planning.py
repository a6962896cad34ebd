"""The settings that a backtest, a search for terms and a study of risk share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tailrace.core.setting_fields import setting

if TYPE_CHECKING:  # the commands' help must load without these
    from tailrace.planning.sddp.season_result import Season
    from tailrace.scenarios.arguments import SeriesLike
    from tailrace.scenarios.backtest.looking_ahead.guide_curve import Guide


@dataclass(frozen=True)
class DailyPlanning:
    """How each day of a long run is planned. `tailrace.backtest` explains the fields."""

    look_ahead_h: float = setting(
        72, float, "HOURS", "How far each day plans; the first day is kept.", "look-ahead"
    )
    guide: "Guide | None" = setting(None, Path, "FILE", "End each plan on these guide curves.")
    season: "Season | None" = setting(
        None,
        Path,
        "DIR",
        "End each plan at the water values of this saved `season`.",
        "water-values",
    )
    forecast_error: float = setting(
        0.0, float, "PART", "Forecast error of prices and inflows after the first day; 0.1 is 10 %."
    )
    seed: int = setting(0, int, "S", "Seed of all that is random.")
    forward: "SeriesLike | None" = setting(
        None, Path, "FILE", "A forward curve: the prices expected beyond the look-ahead."
    )
