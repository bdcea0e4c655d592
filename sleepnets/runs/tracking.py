"""Weights & Biases. Recordings are health data, so nothing is sent unless that is asked for."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lightning.pytorch.loggers import WandbLogger

from sleepnets.errors import SleepnetsError
from sleepnets.io.atomic import write_csv, write_text
from sleepnets.runs.journal import JournalLogger
from sleepnets.stages import STAGES

_NO_LOGIN = (
    "--wandb.mode online needs a key. Run `wandb login` or set WANDB_API_KEY, "
    "or stay offline and use `wandb sync` later."
)


@dataclass(frozen=True, kw_only=True)
class Wandb:
    """How a run is logged to Weights & Biases.

    Parameters
    ----------
    mode
        ``offline`` writes into the run folder, for ``wandb sync`` to send later.
    project
        The project.
    entity
        The team or user.
    name
        The run's name. By default it is the folder's.
    group
        The run's group. A cross-validation makes its own by default.
    tags
        Tags for the run.
    """

    mode: Literal["offline", "online", "disabled"] = "offline"
    project: str = "sleepnets"
    entity: str | None = None
    name: str | None = None
    group: str | None = None
    tags: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.mode not in ("offline", "online", "disabled"):
            raise SleepnetsError(f"wandb.mode must be offline, online or disabled: {self.mode!r}.")


def check_login(options: Wandb) -> None:
    """Fail at once where the client would wait for somebody to type a key."""
    if options.mode != "online" or os.environ.get("WANDB_MODE") == "disabled":
        return
    import wandb

    try:
        from wandb.sdk.lib.wbauth import authenticate_session

        host = wandb.setup().settings.base_url
        login = authenticate_session(host=host, source="sleepnets", prompt=False)
    except (ImportError, TypeError):
        return  # This client cannot be asked. It gives up after a second when the run opens.
    except wandb.Error as error:
        raise SleepnetsError(f"W&B does not accept its login: {error}") from error
    if login is None:
        raise SleepnetsError(_NO_LOGIN)


def stable_id(folder: Path) -> str:
    """Return the folder's own run id, so that a resumed run continues under it."""
    path = folder / "wandb" / "id.txt"
    if not path.exists():
        write_text(path, uuid.uuid4().hex[:10])
    return path.read_text(encoding="utf-8").strip()


@contextmanager
def tracked(
    options: Wandb, folder: Path, config: Mapping[str, Any], job_type: str
) -> Iterator[JournalLogger | None]:
    """Open the folder's W&B run, and close it whatever happens. Only the first rank calls this."""
    if "disabled" in (options.mode, os.environ.get("WANDB_MODE")):
        yield None
        return
    online = options.mode == "online"
    if not online:
        os.environ["WANDB_ERROR_REPORTING"] = "false"  # The client reports even when offline.
    import wandb

    # Starts within one second would share a folder.
    while not online and any(folder.glob(f"wandb/offline-run-{time.strftime('%Y%m%d_%H%M%S')}-*")):
        time.sleep(0.1)
    try:
        with _place(options, folder, job_type) as place:
            run = wandb.init(
                mode=options.mode,
                dir=folder,
                resume="allow" if online else None,
                reinit="create_new",
                name=options.name or folder.resolve().name,
                group=options.group,
                tags=options.tags,
                job_type=job_type,
                config=dict(config),
                settings=wandb.Settings(silent=not online, console="off", login_timeout=1),
                **place,
            )
    except wandb.Error as error:
        raise SleepnetsError(f"W&B did not start: {error} Try --wandb.mode offline.") from error
    status = 1
    try:
        if online and (run.offline or run.disabled):
            raise SleepnetsError(_NO_LOGIN)
        starts = folder.glob(f"wandb/offline-run-*-{run.id}")
        earlier = [start for start in starts if not start.samefile(Path(run.dir).parent)]
        unsynced = any(not any(start.glob("*.wandb.synced")) for start in earlier)
        logger = JournalLogger(run, folder, offline=not online, unsynced=unsynced)
        for start in earlier:  # Syncing it would replace the curves that this start continues.
            shutil.rmtree(start, ignore_errors=True)
        yield logger
        status = 0
    finally:
        run.finish(exit_code=status)


@contextmanager
def _place(options: Wandb, folder: Path, job_type: str) -> Iterator[dict[str, Any]]:
    """Give a run's id, project and entity, while the client is in a state to respect them.

    Under a sweep's agent, the client puts every run under the trial's id. That is right for a fit
    and for the summary of a cross-validation. A fold is a run of its own in the sweep's project.
    """
    import wandb

    session = wandb.setup().settings
    if not (sweep := session.sweep_id):
        yield {"id": stable_id(folder), "project": options.project, "entity": options.entity}
    elif job_type != "fold":
        yield {}
    else:
        project, entity = session.project or options.project, session.entity or options.entity
        session.sweep_id = None
        try:
            yield {"id": stable_id(folder), "project": project, "entity": entity}
        finally:
            session.sweep_id = sweep


def log_results(
    logger: WandbLogger, results: Mapping[str, Any], confusion_png: Path, weights: Path | None
) -> None:
    """Log the final scores, the confusion matrix as picture and table, and the weights."""
    import wandb

    run = logger.experiment
    rows = [[stage, *row] for stage, row in zip(STAGES, results["confusion"], strict=True)]
    run.log(
        {
            **{name: results[name] for name in ("accuracy", "kappa", "macro_f1")},
            **{f"f1_{stage}": scores["f1"] for stage, scores in results["per_stage"].items()},
            "confusion": wandb.Image(str(confusion_png)),
        }
    )
    run.summary.update({key: results[key] for key in ("evaluated_on", "simulated", "notes")})
    if run.offline:
        # A table or an artifact would name its file by a path that a copy of the folder loses.
        files = [Path(run.dir, "confusion.csv")]
        write_csv(files[0], ["expert", *STAGES], rows)
        if weights is not None:
            files.append(Path(run.dir, weights.name))
            try:
                files[1].hardlink_to(weights)
            except OSError:
                shutil.copy(weights, files[1])
        for file in files:
            run.save(file, base_path=run.dir, policy="end")
        return
    run.log({"confusion_table": wandb.Table(columns=["expert", *STAGES], data=rows)})
    if weights is not None:
        artifact = wandb.Artifact(f"model-{run.id}", type="model")
        artifact.add_file(str(weights.resolve()), policy="immutable", skip_cache=True)
        run.log_artifact(artifact)
