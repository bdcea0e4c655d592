"""Saving the state from which a run resumes, and stopping when the scheduler asks."""

import time
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint

from sleepnets import stopping
from sleepnets.callbacks.loops import BetweenSteps
from sleepnets.errors import SleepnetsError
from sleepnets.ranks import any_rank

LAST_NAME = "last.safetensors"

_SAVE_EVERY_S = 900
_SAVE_BEFORE_VALIDATING_S = 120
_AGREE_EVERY_STEPS = 10  # Ranks must stop at the same step, and agreeing makes them wait.


class StopInEvaluation(Callback):
    """Stop between two batches of a validation or a test, which the next start repeats."""

    def on_validation_batch_start(self, *args: Any, **kwargs: Any) -> None:
        stopping.stop_if_asked(any_rank)

    on_test_batch_start = on_validation_batch_start


class Checkpoints(BetweenSteps):
    """Save the resume state after each pass and validation, within long passes, and at the end.

    Parameters
    ----------
    folder
        Where the state is kept.
    batch_size
        That of each rank, for the message about resuming on another number of ranks.

    Attributes
    ----------
    finished
        Whether training is over.
    """

    state_key = "sleepnets.Checkpoints"

    def __init__(self, folder: Path, batch_size: int) -> None:
        self.path, self._batch_size = folder / LAST_NAME, batch_size
        self.finished = False
        self._saved_at, self._has_stepped = time.monotonic(), False
        self._has_validated = False  # Since the state was last saved.
        self._state: dict[str, Any] = {}

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        # Lightning would choose a new folder at each start, and so forget the best checkpoints.
        folder = Path(trainer.default_root_dir, "logs", "checkpoints").resolve()
        for callback in trainer.checkpoint_callbacks:
            if isinstance(callback, ModelCheckpoint) and callback.dirpath is None:
                callback.dirpath = str(folder)

    def before_pass(self, trainer: Trainer) -> None:
        if self._has_stepped:
            self._save(trainer)
            stopping.stop_if_asked(any_rank)

    def before_step(self, trainer: Trainer, batch_idx: int) -> None:
        has_stepped, self._has_stepped = self._has_stepped, True
        accumulated = trainer.accumulate_grad_batches
        if not has_stepped or batch_idx == 0 or batch_idx % accumulated:
            return
        # Validation may be stopped, and then goes back to here.
        ending = batch_idx + accumulated >= trainer.num_training_batches
        agreeing = trainer.world_size == 1 or trainer.global_step % _AGREE_EVERY_STEPS == 0
        if not (agreeing or ending or self._has_validated):
            return
        stop = any_rank(stopping.asked())
        limit_s = _SAVE_BEFORE_VALIDATING_S if ending else _SAVE_EVERY_S
        if stop or self._has_validated or any_rank(time.monotonic() - self._saved_at > limit_s):
            self._save(trainer)
        if stop:
            stopping.stop()

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._has_validated = not trainer.sanity_checking

    def finish(self, trainer: Trainer) -> None:
        """Save that training is over, so that another start only has to evaluate."""
        self.finished = True
        self._save(trainer)

    def _save(self, trainer: Trainer) -> None:
        # Lightning's checkpoints lack a decision to stop, and the scores that callbacks monitor.
        self._state = {
            "ranks": trainer.world_size,
            "finished": self.finished,
            "should_stop": trainer.should_stop,
            "metrics": dict(trainer.callback_metrics),
        }
        trainer.save_checkpoint(self.path, weights_only=False)
        if trainer.is_global_zero:
            for path in {*self.path.parent.glob("*.safetensors")} - {self.path}:
                path.unlink()  # What a kill or an earlier release has left.
        self._saved_at, self._has_validated = time.monotonic(), False

    def state_dict(self) -> dict[str, Any]:
        return self._state

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self._state = checkpoint["callbacks"][self.state_key]
        was, now = self._state["ranks"], trainer.world_size
        if was != now:
            size = self._batch_size * trainer.accumulate_grad_batches
            raise SleepnetsError(
                f"The run in {self.path.parents[1]} began on {was} rank(s), and this has {now}. "
                f"Its effective batch would change from {was * size} to {now * size}, and with it "
                f"the steps of a pass. Resume on {was} device(s), or start anew with --overwrite."
            )
        self.finished = self._state.get("finished", False)
        trainer.should_stop = self.finished or self._state.get("should_stop", False)
        if self.finished:
            trainer.fit_loop.min_epochs, trainer.fit_loop.epoch_loop.min_steps = 0, None

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for name, value in self._state.get("metrics", {}).items():
            trainer.callback_metrics[name] = value.to(pl_module.device)
