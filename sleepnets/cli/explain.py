"""``sleepnets explain``."""

import argparse
import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

from sleepnets.cli.shared import dataset_of, night_parser, say
from sleepnets.errors import SleepnetsError
from sleepnets.stages import STAGES

_RULES = ("auto", "thesis", "epsilon-plus", "epsilon", "alpha-beta", "gamma")
_METHODS = ("lrp", "integrated-gradients", "smoothgrad", "occlusion")
_ANALYSES = ("faithfulness", "filters", "cells", "weights", "tsne", "all")


def main(argv: list[str]) -> None:
    """Run the command."""
    if any(word.startswith("--data") for word in argv):
        _cohort(argv)
        return
    options = _with_bands_by_name(vars(_parser().parse_args(argv)))
    if "epochs" in options:
        options["epochs"] = chain.from_iterable(chain.from_iterable(options["epochs"]))

    with _imported_for_good("sleepnets.scoring.explaining", "matplotlib.figure"):
        from sleepnets.scoring.explaining import explain_night

        result = explain_night(**options)
    say("\n".join([*_summary(result.facts), f"Wrote {options['out'] / result.night}"]))


@contextmanager
def _imported_for_good(*modules: str) -> Iterator[None]:
    """Import modules, and keep the garbage collector from searching their many lasting objects."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        for module in modules:
            import_module(module)
        gc.freeze()
    finally:
        if was_enabled:
            gc.enable()
    try:
        yield
    finally:
        gc.unfreeze()


def _cohort(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "sleepnets explain --data NAME", argument_default=argparse.SUPPRESS, allow_abbrev=False
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR")
    add("--weights", metavar="RUN", help="as for a night, or a cross-validation")
    add("--overwrite", action="store_true")
    for name in ("mode", "project", "entity", "name", "group"):
        add(f"--wandb.{name}")
    _add_method(parser)
    given, words = parser.parse_known_args(argv)
    options = {name: value for name, value in vars(given).items() if "." not in name}
    options = _with_bands_by_name(options)
    tracking = {name[6:]: value for name, value in vars(given).items() if "." in name}

    from sleepnets import Wandb, explain_cohort

    facts = explain_cohort(dataset_of("explain", words), wandb=Wandb(**tracking), **options)
    say("\n".join([*_summary(facts), f"Wrote {options['out']}"]))


def _parser() -> argparse.ArgumentParser:
    purpose = (
        "Show what spoke for each stage, by layer-wise relevance propagation or another method."
    )
    parser = night_parser("explain", purpose, "sample only epochs on which this expert agrees")
    parser.epilog = "With --data NAME --data.root DIR in place of NIGHT, it summarises a cohort."
    add = parser.add_argument
    add("recording", type=Path, metavar="NIGHT", help="a recording")
    add("--channel", metavar="NAME", help="a label or a derivation (default: the best EEG)")
    add("--epochs", nargs="+", type=_epochs, metavar="N", help="from 0, such as 12 40-45")
    add("--stage", choices=STAGES, help="to explain in those epochs (default: the predicted one)")
    add("--analyses", nargs="+", choices=_ANALYSES, metavar="NAME", help=", ".join(_ANALYSES))
    add("--layer", metavar="NAME", help="of the weights analysis (default: that with the most)")
    _add_method(parser)
    return parser


def _add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--per-stage", type=int, metavar="N", help="epochs of each stage (20; in a cohort, 10)")
    add("--format", choices=("png", "pdf", "svg"), help="of the figures (default: png)")
    add("--dpi", type=int, help="of a PNG (default: 200)")
    add(
        "--bands",
        nargs="+",
        action="extend",
        type=_band,
        metavar="NAME=LOW-HIGH",
        help="bands of your own, in Hz, such as slow=0.5-2",
    )
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        nargs="+",
        action="extend",
        choices=_METHODS,
        metavar="NAME",
        help=f"{', '.join(_METHODS)} (default: lrp); several are compared",
    )
    add(
        "--rule",
        metavar="NAME",
        help=f"{', '.join(_RULES)}, or the import path of a Zennit composite (default: auto, "
        "the most faithful for the input)",
    )
    add("--strength", type=float, metavar="X", help="the rule's gamma, epsilon or beta")
    add(
        "--reference",
        choices=("background", "median", "silence", "zero"),
        help="what power is measured from",
    )
    add("--contrast", action=argparse.BooleanOptionalAction, help="against the other stages")
    add("--neighbours", type=int, metavar="N", help="each side, in a sequence (default: 15)")
    add("--shifts", type=int, metavar="N", help="average over N shifted epoch grids (default: 1)")


def _band(text: str) -> tuple[str, tuple[float, float]]:
    match = re.fullmatch(r"(.+)=([0-9]*\.?[0-9]+)-([0-9]*\.?[0-9]+)", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a band such as slow=0.5-2")
    return match[1], (float(match[2]), float(match[3]))


def _with_bands_by_name(options: dict[str, Any]) -> dict[str, Any]:
    bands = dict(given := options.get("bands", []))
    if len(bands) < len(given):
        raise SleepnetsError("Each band of --bands needs a name of its own.")
    return {**options, "bands": bands}


def _epochs(text: str) -> list[range]:
    ranges = []
    for part in text.replace(",", " ").split():
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise argparse.ArgumentTypeError(f"{part!r} is not a number or a range such as 40-45")
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return ranges


def _summary(facts: dict[str, Any]) -> Iterator[str]:
    from sleepnets.explain.bands import band_entries
    from sleepnets.report.captions import checks_text, deletion_text, method_text

    def percent(share: float | None, mark: bool = False) -> str:
        return "-" if share is None else f"{'*' * mark}{100 * share:.0f}"

    what = f"{facts['night']}: channel {facts['channel']}" if "night" in facts else facts["dataset"]
    yield f"{what}, {method_text(facts['method'])}"
    yield "Positive relevance in %, and the part of the logit that biases absorb:\n"
    counts = ["epochs"] if "night" in facts else ["subjects", "epochs"]
    rows = [["Stage", *map(str.capitalize, counts), *facts["bands_hz"], "Neighbours", "Biases"]]
    for stage, own in facts["stages"].items():
        bands = [percent(x["share"]["mean"], x["expected"]) for x in band_entries(own).values()]
        rest = percent(own["neighbours"]["mean"]), percent(own["absorbed"])
        rows.append([stage, *(str(own[name]) for name in counts), *bands, *rest])
    for stage, *cells in rows:
        columns = zip(cells, rows[0][1:], strict=True)
        yield f"  {stage:<6}" + "".join(cell.rjust(len(name) + 3) for cell, name in columns)
    yield (
        "\n* Expected from the scoring manual. Delta to beta add up to 100 %, and beta spans 17 of "
        "their 30 Hz. The bands after beta overlap them."
    )
    for result in (facts, *facts["comparisons"]):
        name = f"{method_text(result['method'])}. " if facts["comparisons"] else ""
        yield name + checks_text(result["checks"])
    if "faithfulness" in facts:
        yield deletion_text(facts["faithfulness"])
    yield from facts["notes"]
