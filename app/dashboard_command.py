"""`tailrace app`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from tailrace.app.options import option
from tailrace.core.errors import missing_extra


def app(
    port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="To listen on.")] = 8501,
    address: Annotated[
        str, option("HOST", "Another lets others in; there is no log-in.")
    ] = "127.0.0.1",
) -> None:
    """Serve the dashboard until Ctrl-C."""
    if find_spec("streamlit") is None:
        raise missing_extra("The dashboard", "streamlit>=1.69")
    settings = {
        "server.address": address,
        "server.port": port,
        "server.headless": "true",
        "server.maxUploadSize": 20,
        "server.fileWatcherType": "none",
        "browser.gatherUsageStats": "false",
        "browser.serverAddress": address,
        "client.toolbarMode": "minimal",
        "client.showErrorLinks": "false",
        "client.showErrorDetails": "none",  # a traceback would show the server's paths
        "theme.light.primaryColor": "#0b6aa2",
        "theme.light.sidebar.backgroundColor": "#f1f6f9",
        "theme.light.sidebar.secondaryBackgroundColor": "#ffffff",
        "theme.dark.primaryColor": "#2b86c0",
    }
    script = Path(__file__).parent / "dashboard" / "main.py"
    flags = [f"--{name}={value}" for name, value in settings.items()]
    from streamlit.web.cli import main  # in this process, so that no server outlives the command

    main(["run", str(script), *flags], prog_name="streamlit")
