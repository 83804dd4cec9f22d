"""Control engineering on arrays: models, episodes, identification, tuning and loop health.

The names below, `ident.methods.__all__` and `ident.tuning.__all__` are the public interface. All else may change.
"""

from ident.api import FoundTest, Result, identify
from ident.estimate import Confidence, Estimate, Interval, Note, SuggestedTest
from ident.model import Model, Pid, Stability

__all__ = [
    "Confidence",
    "Estimate",
    "FoundTest",
    "Interval",
    "Model",
    "Note",
    "Pid",
    "Result",
    "Stability",
    "SuggestedTest",
    "identify",
]
