"""The `tailrace` command: its subcommands, and how faults become exit statuses."""

import io
import logging
import os
import sys
import traceback
import warnings
from typing import Annotated, Any

import typer

import tailrace
from tailrace.app import console, dashboard_command, flags
from tailrace.app.backtest import backtest_command
from tailrace.app.cases import case_commands, convert_command, series_command
from tailrace.app.classroom import class_command
from tailrace.app.compare import rule_commands
from tailrace.app.contract import contract_command
from tailrace.app.control import control_command
from tailrace.app.dispatch import dispatch_command
from tailrace.app.experiments import experiment_commands
from tailrace.app.montecarlo import montecarlo_command
from tailrace.app.negotiate import negotiate_commands
from tailrace.app.optimum import optimum_command
from tailrace.app.owner_plan import schedule_command
from tailrace.app.reconcile import reconcile_command
from tailrace.app.report import report_command
from tailrace.app.risk import risk_command
from tailrace.app.season import season_command
from tailrace.app.terms import settle_command
from tailrace.app.tournament import tournament_command
from tailrace.core.errors import InfeasibleError, TailraceError

app = typer.Typer(
    help="Simulate water payments between the owners of hydro plants on one river.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


for command in (
    negotiate_commands.negotiate,
    schedule_command.schedule,
    optimum_command.optimum,
    rule_commands.compare,
    experiment_commands.sweep,
    experiment_commands.strategy,
    tournament_command.tournament,
    montecarlo_command.montecarlo,
    risk_command.risk,
    settle_command.settle,
    backtest_command.backtest,
    contract_command.contract,
    season_command.season,
    control_command.control,
    reconcile_command.reconcile,
    rule_commands.game,
    rule_commands.rules,
    dispatch_command.dispatch,
    series_command.series,
    report_command.report,
    dashboard_command.app,
    case_commands.check,
    convert_command.convert,
    case_commands.examples,
):
    app.command()(flags.with_setting_groups(command))
app.command("class")(class_command.serve_class)


def _show_version(asked: bool) -> None:
    if asked:
        console.say(f"Tailrace {tailrace.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    command = context.command.commands[context.invoked_subcommand]  # type: ignore[attr-defined]
    flags.offer(command.params)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    console.tell(f"Warning: {message}")


def _exit_if_disk_full(error: OSError) -> None:
    """Libraries write too: Numba's cache, a pool's pipes, a solver's files."""
    from tailrace.core.atomic_write import DISK_FULL, write_fault

    if error.errno in DISK_FULL:
        console.tell(f"Error: {write_fault(error, error.filename or 'A file')}")
        sys.exit(2)


class _CompilingNotice(logging.Handler):
    """Says once why the first run is slow."""

    def emit(self, record: logging.LogRecord) -> None:
        logging.getLogger(record.name).handlers = []
        console.tell("Compiling what this run needs. That takes some seconds, the first time only.")


def main() -> None:
    """Run the command. Exit status: 0 done, 1 infeasible, 2 bad input, 3 a fault of ours."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a cp1252 console lacks many letters
    compiling = logging.getLogger("tailrace.compiling")
    compiling.setLevel(logging.INFO)
    compiling.handlers = [_CompilingNotice()]
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(prog_name="tailrace")
        except TailraceError as error:
            console.tell(f"Error: {error}")
            sys.exit(1 if isinstance(error, InfeasibleError) else 2)
        except MemoryError:
            console.tell("Error: out of memory. Use a larger flow_step or fewer steps.")
            sys.exit(2)
        except Exception as error:
            if isinstance(error, OSError):
                _exit_if_disk_full(error)
            if os.environ.get("TAILRACE_DEBUG"):
                traceback.print_exc()
            console.tell(
                f"Tailrace failed, through no fault of yours: {error!r}. Please report it with "
                "the case; set TAILRACE_DEBUG=1 to see where it happened."
            )
            sys.exit(3)
