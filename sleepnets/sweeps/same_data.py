"""Whether two rows of a sweep were made from the same data, and so can be compared."""

from collections.abc import Mapping
from typing import Any

from sleepnets.identity.record import WEIGHTS, Identity, data_changes
from sleepnets.stages import EPOCH_S

# These decide what is done with a night, and not what is read of it.
_NOT_READING = {
    *("pipeline", "length", "test_subjects", "test_share", "validation_share", "split"),
    *("split_seed", "batch_size", "workers", "prepare_workers", "cache_dir", "skip_bad"),
    *("sampling", "test_cohorts"),
}


def data_difference(one: Mapping[str, Any], other: Mapping[str, Any]) -> str | None:
    """Name a difference in the data of two results, by their ``identity`` where they have one.

    Variants may read the files differently on purpose, as with another channel. The expert's
    stages must agree even then.
    """
    first, second = (each.get("identity") or Identity({}) for each in (one, other))
    options = _reading(first), _reading(second)
    differing = {
        name
        for name in options[0].keys() & options[1].keys()
        if options[0][name] != options[1][name]
    }
    if first.data is not None and second.data is not None and differing <= {"channel"}:
        # Another channel or pipeline may leave other nights without usable EEG.
        skips = one["skipped"] or other["skipped"]
        shared = first.data.keys() & second.data.keys()
        inputs = [
            {
                name: {part: x for part, x in parts.items() if not differing or part == "labels"}
                for name, parts in data.items()
                if name != WEIGHTS and (name in shared or not skips)
            }
            for data in (first.data, second.data)
        ]
        return next(data_changes(*inputs), None)
    protocols = one["protocol"], other["protocol"]
    if not differing and protocols[0]["pipeline"] == protocols[1]["pipeline"]:
        same = protocols[0].get("data_digest") == protocols[1].get("data_digest")
        return None if same else "the nights or their labels"
    theirs = {(night["subject"], night["night"]): night for night in other["nights"]}
    for night in one["nights"]:
        twin = theirs.get((night["subject"], night["night"]))
        if twin and _labels_differ(night, twin):
            return f"the labels of {night['night']}"
    return None


def code_difference(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Name the files of the user's code that both results use, in different versions."""
    first, second = ((each.get("identity") or Identity({})).code or {} for each in (one, other))
    return [name for name in first if second.get(name, first[name]) != first[name]]


def _reading(identity: Identity) -> dict[str, Any]:
    described = identity.config.get("data", {})
    arguments = {k: v for k, v in described.get("init_args", {}).items() if k not in _NOT_READING}
    return {"class_path": described.get("class_path"), **arguments}


def _labels_differ(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Compare two nights' stages on the epochs that both have scored."""
    early, late = sorted((one, other), key=lambda night: night["start_s"])
    shift = round((late["start_s"] - early["start_s"]) / EPOCH_S)
    pairs = zip(early["expert"][shift:], late["expert"], strict=False)
    return any(a != b and "?" not in (a, b) for a, b in pairs)
