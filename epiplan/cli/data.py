"""The command for looking at case files."""

from typing import Unpack

import epiplan
from epiplan.cli.app import command
from epiplan.cli.case_options import Files, ReadOptions, Region, reads_cases


@command("epiplan data us-states.csv --region Illinois")
@reads_cases
def data(files: Files, region: Region = None, **reading: Unpack[ReadOptions]) -> "epiplan.Result":
    """Show a region's case counts and what is odd about them."""
    return epiplan.data(files, region=region, **reading)
