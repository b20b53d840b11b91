"""`jmpda verify`: try to break the paper's claims."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jmpda.cli.console import progress_bar
from jmpda.cli.startup import start_jax
from jmpda.errors import InputError
from jmpda.files.output import check_destination, results_folder

if TYPE_CHECKING:
    from jmpda.verify import Report

PLOT_FORMATS = (".png", ".pdf", ".svg")


def verify(
    evidence: Annotated[
        Path | None,
        typer.Argument(
            help="An .npz file with log_hit, and optionally log_miss and log_clutter, to check "
            "in place of the built-in problems.",
            show_default=False,
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**31 - 1, help="For the problems, starts and pairs.")
    ] = 0,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Plot the true error and its bounds by iteration."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Check the convergence theorem and the solver's error bound. Exits 1 on a violation."""
    if plot:
        if plot.suffix.lower() not in PLOT_FORMATS:
            raise InputError(f"--plot is {plot}; it must end in one of {', '.join(PLOT_FORMATS)}")
        check_destination(plot.parent, [evidence], [plot.name])
    report = _check(evidence, seed)
    if plot:
        _draw(report, plot)
    print(json.dumps(report.as_dict()) if as_json else report)
    if not report.passed:
        raise typer.Exit(1)


def _check(path: Path | None, seed: int) -> "Report":
    from jmpda.files.evidence import read_evidence

    evidence = read_evidence(path) if path else None
    start_jax()
    from jmpda.verify import harness

    with progress_bar("Checking", harness.STEPS_PER_BATCH * (1 if path else 2)) as advance:
        if evidence is None:
            return harness.check_built_in(seed, advance=advance)
        try:
            return harness.check(*evidence, seed=seed, advance=advance)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _draw(report: "Report", path: Path) -> None:
    from matplotlib.figure import Figure

    from jmpda.verify import plot_convergence

    figure = Figure(figsize=(8.5, 4), layout="constrained")
    plot_convergence(*report.slowest, ax=figure.subplots())
    with results_folder(path.parent) as stage:
        figure.savefig(stage / path.name, dpi=130)
    print(f"The plot is in {path}", file=sys.stderr)
