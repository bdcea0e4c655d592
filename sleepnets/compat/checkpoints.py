"""Checkpoints of format 1, in which the model kept the history and the best weights lay apart."""

from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from safetensors.torch import load_file

from sleepnets.errors import SleepnetsError


def move_state_to_callbacks(checkpoint: dict[str, Any]) -> None:
    """Give each of a model's callbacks its part of what the model stored."""
    state, ranks = checkpoint["stager"], checkpoint["stager"]["carried"]
    running = ("loss", "steps", "rate")
    checkpoint.setdefault("callbacks", {}).update(
        {
            "sleepnets.History": {
                "passes": state["history"],
                "validation": state["validation"] or None,
                "running": [{k: v for k, v in rank.items() if k in running} for rank in ranks],
            },
            "sleepnets.RecipeState": {
                "hidden_state": [{k: v for k, v in r.items() if k not in running} for r in ranks]
            },
            "sleepnets.Balancing": {"generator": state["generator"]},
        }
    )
    for optimizer in checkpoint.get("optimizer_states", [])[:1]:
        if "hyper_parameters" not in checkpoint:  # The first release stored no schedule either.
            planned = [group["lr"] for group in optimizer["param_groups"]]
            checkpoint["lr_schedulers"] = checkpoint["lr_schedulers"] or [{"planned": planned}]


def upgraded_run_checkpoint(checkpoint: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a run's resume state as if it had been saved between two steps, as it is today."""
    loop, state = checkpoint["loops"]["fit_loop"], checkpoint["stager"]
    for name in ("epoch_progress", "epoch_loop.batch_progress"):
        for counts in (loop[name]["total"], loop[name]["current"]):
            counts["completed"] = counts["processed"]
    if state["carried"][0].get("steps"):
        loop["epoch_loop.state_dict"]["_batches_that_stepped"] += 1
    checkpoint["callbacks"]["sleepnets.Checkpoints"] = {"ranks": len(state["carried"])}
    if state["history"]:
        kept = _best_weights(folder, len(state["history"]))
        checkpoint["callbacks"]["sleepnets.BestWeights"] = {"kept": kept}
    return checkpoint


def _best_weights(folder: Path, finished_passes: int) -> dict[str, Any]:
    # A kill may have left the file of an earlier best pass, or of the unfinished one.
    for number in range(finished_passes, 0, -1):
        if (path := folder / f"best-{number}.safetensors").exists():
            tensors = {f"net.{name}": tensor for name, tensor in load_file(path).items()}
            # Their stored score may be from another step of that pass, so they are scored anew.
            return {"tensors": tensors, "pass": number, "scores": None}
    raise SleepnetsError(
        f"{folder} has lost its best-N.safetensors, the best weights so far. Put that file back, "
        "or delete the folder to train this run from its start."
    )


class LogFinishedPasses(Callback):
    """Log the passes whose checkpoint was written before their numbers reached W&B's journal."""

    def __init__(self, logger: Any) -> None:
        self.logger = logger

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if "stager" not in checkpoint:
            return
        history, carried = checkpoint["stager"]["history"], checkpoint["stager"]["carried"][0]
        within = carried.get("steps", 0) // trainer.accumulate_grad_batches
        for entry in history:
            if entry["pass"] not in self.logger.passes:
                # Exact for the last pass, and for all if they are equally long.
                step = (checkpoint["global_step"] - within) * entry["pass"] // len(history) - 1
                values = {k: v for k, v in entry.items() if k != "pass" and v is not None}
                self.logger.log_metrics({**values, "epoch": entry["pass"] - 1}, step)
