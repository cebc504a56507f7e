"""Data generators and simulation studies."""

from .generators import aft_data, cox_data
from .studies import study

__all__ = ["aft_data", "cox_data", "study"]
