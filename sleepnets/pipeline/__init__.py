"""The one path from signal to network input. Only ``features`` needs torch."""

from sleepnets.pipeline.preparation import Prepared, prepare
from sleepnets.pipeline.settings import Pipeline

__all__ = ["Pipeline", "Prepared", "prepare"]
