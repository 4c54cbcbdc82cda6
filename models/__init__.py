"""What the epidemic does: compartments, flows and parameters, and how they are stepped."""

from epiplan.models.catalog import built_in
from epiplan.models.model import Change, Flow, Model

__all__ = ["Change", "Flow", "Model", "built_in"]
