"""Augmentations, for a model's ``transforms`` and ``input_transforms``."""

from sleepnets.transforms.base import Transform
from sleepnets.transforms.masks import FrequencyMask, TimeMask
from sleepnets.transforms.signal import BandStop, Gain, GaussianNoise, TimeShift

__all__ = [
    "BandStop",
    "FrequencyMask",
    "Gain",
    "GaussianNoise",
    "TimeMask",
    "TimeShift",
    "Transform",
]
