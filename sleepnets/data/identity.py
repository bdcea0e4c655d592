"""What a dataset contributes to the identity of a result."""

from sleepnets.data.base import SleepData
from sleepnets.identity.record import Parts, digest

WHOLE_DATASET = "the dataset"


def data_identity(data: SleepData) -> dict[str, Parts]:
    """Hash everything that has been read of each loaded night. The pipeline does not enter."""
    inputs = {WHOLE_DATASET: {"origin, real or simulated,": digest(data.simulated)}}
    for night in data.nights:
        parts = {**night.digests, "subject": digest(night.subject, data.cohorts.get(night.subject))}
        if scorings := data.scorings(night):
            parts["scorers"] = digest({name: each.tolist() for name, each in scorings.items()})
        # A user's dataset may number each subject's nights anew.
        name = night.night if night.night not in inputs else f"{night.subject}/{night.night}"
        inputs[name] = parts
    return inputs
