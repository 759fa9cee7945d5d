"""Outputs that appear whole or not at all.

Each is claimed before any work starts, so that a place that cannot be written is found at once. It is written under a
hidden name, and put in place only when all of the run's outputs are complete.
"""

from .output import COMPLETE, PART_NAME, Output
from .staging import Outputs, staged_outputs

__all__ = ["COMPLETE", "PART_NAME", "Output", "Outputs", "staged_outputs"]
