"""Control engineering on arrays: models, episodes, identification, tuning and loop health.

The names below, `ident.methods.__all__` and `ident.tuning.__all__` are the public interface. All else may change.
"""

from ident.api import FoundTest, Result, identify
from ident.estimate import Confidence, Estimate, Interval, Note, Reason, SuggestedTest
from ident.loop import LoopFacts, LoopType, Range
from ident.model import Model, Pid, Stability

__all__ = [
    "Confidence",
    "Estimate",
    "FoundTest",
    "Interval",
    "LoopFacts",
    "LoopType",
    "Model",
    "Note",
    "Pid",
    "Range",
    "Reason",
    "Result",
    "Stability",
    "SuggestedTest",
    "identify",
]
