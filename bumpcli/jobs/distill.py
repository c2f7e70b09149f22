"""From a run to a distilled one: the same problem, with a few bumps fitted to its solution."""

from pathlib import Path
from tempfile import TemporaryDirectory

from bumpcli.errors import InputError
from bumpcli.jobs import pipeline
from bumpcli.jobs.compose import compose
from bumpcli.networks.methods.deeponet.network import Operator
from bumpcli.networks.methods.distill.plan import DistillPlan
from bumpcli.runs.config import Config, Job
from bumpcli.runs.evaluation import Evaluator
from bumpcli.runs.files import write_csv
from bumpcli.runs.folder import METRICS, RunFolder
from bumpcli.training.trainer import Trainer

# A sketch within 1% can hardly be told from its source. After six exchanges in vain, few more help.
SETTINGS = ["grow=off", "optimizer=gauss_newton", "trainer.tolerance=0.01", "trainer.patience=6"]


def distill(
    source: RunFolder, evaluator: Evaluator, bumps: int, out: Path, words: list[str], scored: bool
) -> pipeline.Metrics:
    """`words` repeat the command. `scored` says whether the source's reference holds for this solution."""
    if out.resolve() == source.path.resolve():
        raise InputError(f"--out would replace the source {source.path}; choose another folder.")
    theirs = source.config()
    left_out = ("solver", "dataset") if scored else ("solver", "dataset", "exact", "reference")
    config = compose([*SETTINGS, f"seed={theirs['seed']}"]) | {
        "problem": {key: value for key, value in theirs["problem"].items() if key not in left_out},
        "method": {"name": "distill", "bumps": bumps},
        "overrides": words,
    }
    with TemporaryDirectory() as scratch:
        if isinstance(evaluator.solution, Operator):
            _fix_input(config, evaluator, Path(scratch, "input.csv"))
        job = Job.of(config, tables=source.path)
    plan = DistillPlan.of(job.task, evaluator.problem, evaluator.solution, *_trust(source))
    return pipeline.begin(job, out, Trainer(plan, 0.0))


def _fix_input(config: Config, evaluator: Evaluator, path: Path) -> None:
    """An operator's random function becomes a table of the one that it was given."""
    problem, function = evaluator.problem, evaluator.problem.input
    assert function is not None and problem.readings is not None
    lines = zip((problem.coordinates[k] for k in function.axes), function.sensors.T, strict=True)
    write_csv(path, [dict(lines) | {function.symbol.name: problem.readings}])
    document = config["problem"]
    document["tables"] = (document.get("tables") or {}) | {function.symbol.name: str(path)}
    del document["inputs"]


def _trust(source: RunFolder) -> tuple[float, list[str]]:
    """The source's estimated error, and any doubt about it that this does not show."""
    metrics = source.metrics() if (source.path / METRICS).exists() else {}
    if (error := metrics.get("error_estimate")) is None:
        return 0.0, ["the source run has no estimate of its error, so only the distance to it is known."]
    doubted = metrics["verdict"] != "converged" and (
        error <= metrics["tolerance"] or metrics.get("singular") in ("many", "none")
    )
    return error, ["the source run is in doubt: read its advice."] * doubted
