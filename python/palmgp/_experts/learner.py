"""What the core fits experts with."""

from typing import TypeAlias

from .._base.settings import GpLearner, PolynomialLearner
from .plugin import PluginLearner

Learner: TypeAlias = GpLearner | PolynomialLearner | PluginLearner
