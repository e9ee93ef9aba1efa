"""The pictures that --plot draws."""

from .models import of_filling, of_hidden, of_model, of_sensitivity, of_validation
from .sheets import save

__all__ = ["of_filling", "of_hidden", "of_model", "of_sensitivity", "of_validation", "save"]
