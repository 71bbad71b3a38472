"""The `ringcast` command: finds the subcommand and turns expected failures into one line."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ..common.text import printable
from ..errors import InputError, RingcastError
from . import commands


def _print_version(asked: bool) -> None:
    if asked:
        print(f"ringcast {version('ringcast')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Deliver different files to many users over one link, with caches and coded multicast."""


def _build(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    # Importing only the command that was asked for keeps the start quick.
    for name in [name for name in arguments[:1] if name in names] or names:
        app.command(name)(importlib.import_module(f".{name}", commands.__name__).command)
    return app


def main(app: typer.Typer | None = None) -> None:
    try:
        (app or _build(sys.argv[1:]))(prog_name="ringcast")
    except RingcastError as error:
        print(f"ringcast: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(printable(f"ringcast: {place}{error.strerror or error}"), file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
