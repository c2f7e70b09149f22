"""A user's module under PyTorch's Adam, on Helmholtz: `bump train` beside a good hand-written loop.

Ours is the whole trainer, with its new points, its looks at fresh ones and its history. The loop has none
of those, and takes the faster of one thread and all.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from adam_step import Step, loop, nested

from bumpcli.jobs.compose import compose
from bumpcli.reports import tables
from bumpcli.runs.config import Job
from bumpcli.runs.scoring import running_score
from bumpcli.training.trainer import Trainer

ROUNDS, STEPS = 3, 200  # a round holds one look at fresh points, and two sets of new ones
SIZES = (16, 2), (64, 3)  # width and depth
MINE = Path(__file__).parents[1] / "examples/mine"


def job_of(width: int, depth: int) -> Job:
    model = ["model=siren", f"model.width={width}", f"model.depth={depth}"]
    optimizer = ["++optimizer._target_=torch.optim.Adam", "+optimizer.lr=1e-3", "trainer.tolerance=0"]
    return Job.of(compose([*model, *optimizer, "points.interior=1000", "points.boundary=200"], [MINE]))


def ours(job: Job) -> Callable[[], None]:
    trainer = Trainer.start(job.task, score=running_score(job))

    def run() -> None:
        end = trainer.plan.steps + STEPS
        trainer.run(lambda _: None, lambda _: None, lambda: trainer.plan.steps >= end)

    return run


def by_hand(job: Job, threads: int) -> Callable[[], None]:
    net = job.task.settings.model.make(inputs=2, outputs=1)

    def value(x: torch.Tensor) -> torch.Tensor:
        return net(x / 3)[:, 0]

    step: Step = loop(net, 1_000, lambda: (partial(nested, value), value))

    def run() -> None:
        before = torch.get_num_threads()
        torch.set_num_threads(threads)
        for _ in range(STEPS):
            step()
        torch.set_num_threads(before)

    return run


def seconds(run: Callable[[], None]) -> float:
    started = time.perf_counter()
    run()
    return (time.perf_counter() - started) / STEPS


def row(width: int, depth: int) -> dict[str, str]:
    job = job_of(width, depth)
    ways = [ours(job), *(by_hand(job, threads) for threads in {1, torch.get_num_threads()})]
    _, *rounds = ([seconds(way) for way in ways] for _ in range(1 + ROUNDS))
    trainer, *loops = map(statistics.median, zip(*rounds, strict=True))
    return {
        "SIREN": f"{depth} layers of {width}",
        "bump train, ms": f"{trainer * 1e3:.2f}",
        "by hand, ms": f"{min(loops) * 1e3:.2f}",
        "ratio": f"{trainer / min(loops):.2f}×",
    }


if __name__ == "__main__":
    print("One step of torch.optim.Adam on Helmholtz, with 1,000 interior and 800 wall points, in float32.\n")
    print(tables.markdown([row(*size) for size in SIZES]))
