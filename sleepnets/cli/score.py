"""``sleepnets score``."""

import argparse
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleepnets.cli.shared import READING, night_parser, say
from sleepnets.errors import SleepnetsError
from sleepnets.stages import STAGES

if TYPE_CHECKING:
    from sleepnets.data.datasets.pairing import Pairs

_CHANNEL_HELP = "a label or a derivation (default: the best EEG); repeat it, or say all, to combine"


def main(argv: list[str]) -> None:
    """Run the command."""
    args = _parser().parse_intermixed_args(argv)

    from sleepnets.cores import side_by_side
    from sleepnets.scoring.batch import Batch
    from sleepnets.scoring.inputs import Expert
    from sleepnets.scoring.output import night_names
    from sleepnets.scoring.overview import is_edited, write_summary
    from sleepnets.weights.file import load_weights, provenance
    from sleepnets.weights.inference import Predictor

    pairs = cache(_pairs)
    paths = _recordings(args.recordings, pairs)
    if len(paths) > 1 and args.hypnogram not in (None, "auto") and "{name}" not in args.hypnogram:
        raise SleepnetsError(
            f"{args.hypnogram} cannot be the hypnogram of {len(paths)} recordings. "
            "Use --hypnogram auto, or a pattern such as '{name}.txt'."
        )
    if args.out.exists() and not args.out.is_dir():
        raise SleepnetsError(f"{args.out} is a file. Give a folder as --out.")
    weights = load_weights(args.weights)
    batch = Batch(
        predictor=Predictor(weights, args.device, args.precision),
        out=args.out,
        channel=args.channel,
        report=args.report,
        overwrite=args.overwrite,
    )
    reading = {name: getattr(args, name) for name in READING if name in args}
    say(provenance(weights))
    nights = list(zip(paths, night_names(list(paths)), strict=True))

    def score(night: tuple[Path, str]) -> tuple[bool, str]:
        path, name = night
        try:
            expert = Expert.of(_hypnogram(args.hypnogram, path, paths[path], pairs), **reading)
            facts, kept = batch.score(path, name, expert)
        except Exception as error:  # Whatever is wrong with one night, the others are wanted.
            if len(paths) == 1:
                raise SleepnetsError(_problem(path, error)) from error
            return False, _problem(path, error)
        return True, _as_text(facts, args.out / name, kept)

    edited = is_edited(args.out)
    failures, outcomes = [], side_by_side(score, nights, batch.workers(args.jobs))
    for (path, name), (scored, text) in zip(nights, outcomes, strict=True):
        if scored:
            say(text)
        else:
            failures.append((name, path, text))
            say(f"Not scored: {text}", sys.stderr)
    if summary := write_summary(args.out, failures, overwrite=args.overwrite, edited=edited):
        say(f"\nAll nights: {summary}")
    if failures:
        names = ", ".join(repr(path.name) for _, path, _ in failures[:10])
        raise SleepnetsError(
            f"{len(failures)} of {len(paths)} recordings were not scored: {names}."
        )


def _parser() -> argparse.ArgumentParser:
    purpose = "Stage recordings from one EEG channel. For research, not diagnosis."
    parser = night_parser("score", purpose, "a file, a pattern such as '{name}.txt', or auto")
    parser.set_defaults(weights=None, hypnogram=None, overwrite=False, report=True)
    add = parser.add_argument
    add("recordings", nargs="+", type=Path, metavar="NIGHT", help="recordings, or folders of them")
    add("--channel", action="append", default=None, metavar="NAME", help=_CHANNEL_HELP)
    add("--no-report", dest="report", action="store_false", help="write no HTML page")
    add("--jobs", type=int, default=None, metavar="N", help="nights at once (default: all cores)")
    add("--device", default="auto", help="auto, or a torch device such as cpu or cuda:1")
    add("--precision", choices=("auto", "float32"), default="auto", help="auto may use 16 bits")
    return parser


def _pairs(root: Path) -> "Pairs":
    from sleepnets.data.datasets.pairing import pair_files

    return pair_files(root, None)


def _recordings(given: list[Path], pairs: Callable[[Path], "Pairs"]) -> dict[Path, Path]:
    """Return each recording once, with the folder in which to look for its hypnogram."""
    from sleepnets.data.datasets.pairing import listed
    from sleepnets.io.signals.opening import FOLDER_FORMATS, header_of

    found: dict[Path, tuple[Path, Path]] = {}
    for path in given:
        folder = path.is_dir() and path.suffix not in FOLDER_FORMATS
        inside = list(pairs(path).hypnograms) if folder else [header_of(path)]
        if folder and pairs(path).unknown:
            say(
                f"Passed over in {path}, as no recordings: {listed(pairs(path).unknown)}.",
                sys.stderr,
            )
        if not inside:
            raise SleepnetsError(f"{path}: holds no recording in a known format.")
        for each in inside:
            root = path if folder else path.parent
            found.setdefault(each.parent.resolve() / each.name, (each, root))
    return dict(found.values())


def _hypnogram(
    wanted: str | None, path: Path, root: Path, pairs: Callable[[Path], "Pairs"]
) -> Path | None:
    if wanted is None:
        return None
    if "{name}" in wanted:
        named = Path(wanted.replace("{name}", path.stem))
        return (
            named if named.exists() and not (path.parent / named).exists() else path.parent / named
        )
    if wanted != "auto":
        return Path(wanted)
    found = pairs(root).hypnograms.get(path, [])
    if len(found) > 1:
        raise SleepnetsError(
            f"{path}: {', '.join(each.name for each in found)} could each be its hypnogram. "
            f"Choose with a pattern, as in --hypnogram '{{name}}{found[0].suffix}'."
        )
    if not found:
        say(f"{path}: no hypnogram was found, so there is no agreement to report.", sys.stderr)
    return next(iter(found), None)


def _problem(path: Path, error: Exception) -> str:
    text = str(error) if isinstance(error, SleepnetsError) else f"{type(error).__name__}: {error}"
    return text if str(path) in text else f"{path}: {text}"


def _as_text(facts: dict[str, Any], folder: Path, kept: bool) -> str:
    statistics, agreement = facts["statistics"], facts["agreement"]
    minutes = ", ".join(f"{stage} {statistics[f'{stage.lower()}_min']:g}" for stage in STAGES)
    lines = [
        f"\n{facts['night']}: channel {facts['channel']}, {facts['epochs']:,} epochs",
        f"Asleep for {statistics['total_sleep_min']:g} of {statistics['time_in_bed_min']:g} min "
        f"({statistics['sleep_efficiency']:.0%}). Minutes: {minutes}",
    ]
    if agreement and agreement["epochs"]:
        kappa = "undefined" if agreement["kappa"] is None else f"{agreement['kappa']:.3f}"
        lines.append(
            f"Against the expert: kappa {kappa}, accuracy {agreement['accuracy']:.1%} "
            f"on {agreement['epochs']:,} epochs"
        )
    last = f"Already scored with these settings, and kept: {folder}" if kept else f"Wrote {folder}"
    return "\n  ".join([*lines, *facts["notes"][1:], last])
