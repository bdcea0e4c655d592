"""What stored weights contribute to the identity of a result."""

from dataclasses import asdict

from sleepnets.identity.record import Parts, digest
from sleepnets.pipeline import Pipeline
from sleepnets.weights.file import Weights


def weights_identity(weights: Weights) -> Parts:
    """Hash the tensors, and all else that decides the stages or the notes on them."""
    # Leaving defaults out lets a later release add a setting without changing these digests.
    usual = asdict(Pipeline())
    pipeline = {k: v for k, v in asdict(weights.pipeline).items() if v != usual[k]}
    seen = weights.trained_on
    return {
        "values": weights.digest(),
        "network": digest(weights.architecture, sorted(weights.arguments.items())),
        "pipeline": digest(sorted(pipeline.items())),
        "training data": digest(weights.channel, seen.subjects, seen.fingerprints),
    }
