"""EDF and hypnogram files, in and out."""

from sleepnets._lazy import lazy_exports

_EXPORTS = {
    "FileSource": ".source",
    "Hypnogram": ".events",
    "Recording": ".recording",
    "choose_channel": ".channels",
    "read_hypnogram": ".hypnogram",
    "read_recording": ".source",
}
__all__ = sorted(_EXPORTS)
__getattr__ = lazy_exports(__name__, _EXPORTS)
