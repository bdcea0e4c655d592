"""Datasets, as LightningDataModules. They are imported on first use."""

from sleepnets._lazy import lazy_exports

_EXPORTS = {
    "Folder": ".folder",
    "Simulated": ".simulated",
    "SleepData": ".base",
}
__all__ = sorted(_EXPORTS)
__getattr__ = lazy_exports(__name__, _EXPORTS)
