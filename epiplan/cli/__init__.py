"""The command line. Each command only turns its options into one call of the function of the same name."""

import importlib
import pkgutil

from epiplan.cli.app import app


def main() -> None:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    app(prog_name="epiplan")
