"""Datasets, as LightningDataModules. They are imported on first use."""

from sleepnets._lazy import lazy_exports

_EXPORTS = {
    "CCSHS": ".ccshs",
    "Folder": ".folder",
    "MASS": ".mass",
    "SHHS": ".shhs",
    "Simulated": ".simulated",
    "SleepData": ".base",
    "SleepEDF": ".sleep_edf",
}
__all__ = sorted(_EXPORTS)
__getattr__ = lazy_exports(__name__, _EXPORTS)
