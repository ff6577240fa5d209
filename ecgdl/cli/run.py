"""ecgdl run"""

import re
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgdl._support import limits
from ecgdl._support.garbage import lasting_objects
from ecgdl._support.paths import use_data_root
from ecgdl.cli import console
from ecgdl.cli.dataset_options import Data
from ecgdl.errors import EcgdlError, InputError, plural

if TYPE_CHECKING:
    from ecgdl.reference.sources import Source
    from ecgdl.runs.plan import Plan
    from ecgdl.study import Study

_INTERRUPTED = 130
_NAMED_FILE = re.compile(r"(?<![\w./-])([\w./-]+\.py):")


def command(
    config: Annotated[str, typer.Argument(help="A YAML file, or the name of a bundled config such as demo.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder. By default results/NAME.")] = None,
    data: Data = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as training.epochs=5. Repeatable."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Folds at once. By default one a core; 0 runs in this process."),
    ] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the experiments and missing data, and try each network.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Draw the figures and report.html as well as the tables.")] = True,
) -> None:
    """Train, score and report a study. Run again, it does only what is missing."""
    use_data_root(data)
    with ExitStack() as stack:
        with lasting_objects():
            from ecgdl._support.threads import usable_threads
            from ecgdl.runs.executors.spares import spare_workers

            if not dry_run and cluster is None and _seems_to_name_keras_code(config, overrides or []):
                cores = usable_threads()
                stack.enter_context(spare_workers(cores if jobs is None else min(jobs, cores)))

            from ecgdl.study import Study

            study = Study.from_config(config, overrides or ())
        if dry_run:
            _check_can_be_made(out)
            _dry_run(study, jobs)
            return
        try:
            result = study.run(out, jobs=jobs, cluster=cluster, report=report)
        except KeyboardInterrupt:
            console.err.print("Stopped. Finished folds are kept: the same command goes on from there.")
            raise typer.Exit(_INTERRUPTED) from None
    console.out.print(result.table)
    hint = f"; open {result.folder / 'report.html'}" if report else ""
    console.err.print(f"Results are in {result.folder}{hint}")
    if result.failures:
        causes = (
            f"\n  {result.folder}/experiments/{name}/error.txt: {cause}" for name, cause in result.failures.items()
        )
        raise EcgdlError(f"{len(result.failures)} of {len(result.experiments)} experiments failed:{''.join(causes)}")


def _seems_to_name_keras_code(config: str, overrides: list[str]) -> bool:
    """A guess from the text alone, since loading such a file takes seconds. A wrong one changes no result."""
    files = [Path(name) for override in overrides for name in _NAMED_FILE.findall(override)]
    files += [Path(config).parent / name for name in _NAMED_FILE.findall(_start_of(Path(config)))]
    return any("keras" in code and "tensorflow" not in code for code in map(_start_of, files))


def _start_of(path: Path) -> str:
    """The first lines of a file. Reading the config reports what is wrong with one."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open(encoding="utf-8", errors="replace") as file:
                return file.read(limits.CONFIG_BYTES)
    return ""


def _check_can_be_made(folder: Path | None) -> None:
    for path in (folder, *folder.parents) if folder else ():
        if path.is_file():
            raise InputError(f"Cannot make the folder {folder}, since {path} is a file. Choose another.")


def _dry_run(study: "Study", jobs: int | None) -> None:
    from ecgdl.reference.sources import open_sources
    from ecgdl.runs.dry_run import dry_run

    sources = open_sources(study.experiments, study.reference)
    checked = dry_run(study.experiments, jobs)
    rows = [["dataset", "task", "transform", "model", "evaluation", "seed", "parameters", "status"]]
    for row in checked:
        names = dict((row.plan or row.experiment).names)
        if row.variant:
            names["model"] += f" ({row.variant})"
        parameters = "" if row.parameters is None else f"{row.parameters:,}"
        rows.append([*names.values(), str(row.experiment.seed), parameters, "fails" if row.failure else row.status])
    console.print_columns(rows)
    console.out.print(f"\n{len(checked)} {plural('experiment', len(checked))}.")
    _show_stored_rows(study, [row.plan for row in checked if row.plan and sources[row.experiment]], sources)

    missing = {dataset.folder: dataset for row in checked for dataset in row.missing}
    for folder, dataset in missing.items():
        fix = f"`ecgdl download {dataset.name}` fetches {dataset.download_size()}"
        console.out.print(f"Missing data: {dataset.name}, in {folder}: {fix}")
    if any(row.missing and row.parameters for row in checked):
        console.out.print("Where data is missing, networks were built for the leads that `lead` names, or else one.")
    failures = [f"{row.experiment.classifier.name} fails. {row.failure}" for row in checked if row.failure]
    if failures:
        raise InputError("\n".join(dict.fromkeys(failures)))


def _show_stored_rows(study: "Study", plans: list["Plan"], sources: dict[Any, list["Source"]]) -> None:
    """Name the baselines that the run would stand beside, with the warnings that it would give."""
    from ecgdl._support.machine import this_machine
    from ecgdl.experiment import common_metric
    from ecgdl.reference.matching import find_rows
    from ecgdl.runs.content import content_hashes
    from ecgdl.runs.manifest import manifest_of

    manifests = [{**manifest_of(plan, this_machine()), "hashes": content_hashes(plan)} for plan in plans]
    matches = find_rows(plans, manifests, sources, common_metric(study.experiments, study.metric))
    lines = []
    for manifest, match in zip(manifests, matches, strict=True):
        if match and match.rows:
            setting = "{dataset}, {task}, {transform}, {evaluation}".format(**manifest["names"])
            models = dict.fromkeys(row.manifest["names"]["model"] for row in match.rows)
            lines.append(f"Stored baselines for {setting}: {', '.join(models)}")
    for line in dict.fromkeys(lines):
        console.out.print(line)
