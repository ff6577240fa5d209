"""The `ecgdl` command: its subcommands, and how errors and warnings reach the user."""

import importlib
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from ecgdl._support.version import __version__
from ecgdl.cli import reference
from ecgdl.cli.console import accept_any_text, err, out
from ecgdl.errors import EcgdlError, EcgdlWarning, InputError

_COMMANDS = {
    "run": "run",
    "report": "report",
    "show": "show",
    "inspect": "inspect",
    "download": "download",
    "list": "listing",
    "folds": "folds",
    "train": "train",
    "predict": "predict",
    "export": "export",
    "score": "score",
    "cache": "cache",
}
# What a shell reports for a process that SIGPIPE ended. Windows has no such signal.
_BROKEN_PIPE_STATUS = 141

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name, _module in _COMMANDS.items():
    app.command(_name)(importlib.import_module(f"ecgdl.cli.{_module}").command)
app.add_typer(reference.app, name="reference")


def _show_version(asked: bool) -> None:
    if asked:
        out.print(f"ecgdl {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Compare ECG arrhythmia classifiers on patients they have never seen. Start with: ecgdl run demo"""


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with 0 if it is done, 1 if it failed, and 2 for bad input."""
    accept_any_text()
    shown: set[str] = set()
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, EcgdlWarning):
            show_others(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            err.print(f"warning: {message}", style="yellow")

    with warnings.catch_warnings():
        warnings.simplefilter("always", EcgdlWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="ecgdl")
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(_BROKEN_PIPE_STATUS)
        except (EcgdlError, OSError) as error:
            err.print(f"error: {error}", style="red")
            sys.exit(2 if isinstance(error, InputError) else 1)
        except Exception as error:
            from ecgdl._own_code.loading import place_in_user_code

            if not (place := place_in_user_code(error)):
                raise
            err.print(f"error: {place}: {type(error).__name__}: {error}", style="red")
            sys.exit(2)
