"""The bookkeeping of a recipe, as a callback, so that overriding a model's hooks cannot lose it."""

from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.apply_func import move_data_to_device

from sleepnets.ranks import from_all_ranks, own_part


class RecipeState(Callback):
    """Keep a recurrent network's state through a pass, and the rate in step with the history.

    Attributes
    ----------
    hidden_state
        What this rank carries from one step to the next. It is emptied after each pass.
    """

    state_key = "sleepnets.RecipeState"

    def __init__(self) -> None:
        self.hidden_state: dict[str, Any] = {}

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.hidden_state.update(move_data_to_device(self.hidden_state, pl_module.device))
        _follow_history(trainer)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.hidden_state.clear()
        _follow_history(trainer)

    def on_validation_batch_start(
        self, trainer: Trainer, pl_module: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        if batch_idx == 0:
            pl_module.features.restore()

    on_test_batch_start = on_validation_batch_start

    def state_dict(self) -> dict[str, Any]:
        return {"hidden_state": from_all_ranks(move_data_to_device(self.hidden_state, "cpu"))}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.hidden_state.update(own_part(state_dict["hidden_state"]))


def _follow_history(trainer: Trainer) -> None:
    """Step the schedulers that read the history, for which a second step changes nothing.

    Lightning would step them only after a ``ModelCheckpoint``, whose file would then miss a pass.
    """
    for config in trainer.lr_scheduler_configs:
        if getattr(config.scheduler, "follows_history", False):
            config.scheduler.step()  # type: ignore[call-arg]
