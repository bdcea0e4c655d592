"""Running a network over a night. Validation, testing and scoring all come through here."""

import torch
from torch import Tensor, nn

from sleepnets.pipeline.features import Features, cut_windows
from sleepnets.stages import STAGES

_WINDOWS_AT_ONCE = {"cpu": 16}
_WINDOWS_AT_ONCE_ELSEWHERE = 128


def night_logits(
    network: nn.Module,
    features: Features,
    epochs: Tensor,
    baseline: Tensor,
    wanted: Tensor | None = None,
) -> Tensor:
    """Return (epochs, 5) logits for the prepared (epochs, samples) of one night.

    The network must be in evaluation mode. With ``wanted``, a mask of shape (epochs,), the rows
    of other epochs may be left at zero.
    """
    windows = cut_windows(epochs, features.pipeline.context)
    if getattr(network, "sequence", False) is True:
        return network(features(windows, baseline).unsqueeze(0))[0].float()

    logits = epochs.new_zeros(len(epochs), len(STAGES), dtype=torch.float32)
    rows = torch.arange(len(epochs), device=epochs.device)
    rows = rows if wanted is None else rows[wanted]
    size = _WINDOWS_AT_ONCE.get(epochs.device.type, _WINDOWS_AT_ONCE_ELSEWHERE)
    for part in rows.split(size) if len(rows) else ():
        logits[part] = network(features(windows[part], baseline)).float()
    return logits
