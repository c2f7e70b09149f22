"""A study: runs that are skipped once they are done, and the tables made from them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

from bumpcli.jobs import pipeline
from bumpcli.jobs.compose import compose
from bumpcli.reports import tables
from bumpcli.reports.latex import latex
from bumpcli.reports.pages import markup
from bumpcli.reports.pages.study import error_charts, run_links
from bumpcli.runs.config import Job
from bumpcli.runs.files import write_csv, write_text
from bumpcli.runs.folder import RunFolder
from bumpcli.studies.cell import Cell, Run
from bumpcli.system.clock import work_clock
from bumpcli.system.threads import blas_for
from bumpcli.training.trainer import Trainer

BUDGETS = "smoke", "quick", "default", "paper"
SMOKE = ["trainer.steps=3", "figures=false"]
TO_THE_END = ["trainer.tolerance=0", "trainer.patience=0"]
SHORT_DECAYS = 25
WARM_UP, TIMING_SECONDS = 2, 0.7  # the first steps load kernels, and find out whether threads pay


def decay(steps: int, full: int) -> str:
    """The paper's decay, 0.9 per 1,000 of its `full` steps, fitted into `steps`.

    A short run takes only so many decays: with all of them, it would stand still for most of its time.
    """
    decays = min(full / 1_000, max(SHORT_DECAYS, steps / 1_000))
    return f"optimizer.decay_steps={max(1, round(steps / decays))}"


def duration(minutes: float) -> str:
    return f"{minutes / 60:.1f} hours" if minutes > 90 else f"{max(2, round(minutes))} minutes"


@blas_for(0)
def seconds_per_step(overrides: list[str]) -> float:
    plan = Trainer.start(Job.of(compose(overrides)).task).plan
    for _ in range(WARM_UP):
        plan.advance()
    started, before = work_clock(), plan.steps
    while work_clock() - started < TIMING_SECONDS and plan.advance() is None:
        pass
    return (work_clock() - started) / max(1, plan.steps - before)


@dataclass
class Study:
    folder: Path
    budget: str
    seeds: int = 1
    cells: int = 0  # in all
    begun: int = 0
    failed: bool = False
    page: list[str] = field(default_factory=list)
    ran: dict[str, tuple[Run, ...]] = field(default_factory=dict)  # each cell's runs, by its name

    def run(self, name: str, overrides: list[str], seeds: int | None = None) -> Cell:
        self.begun += 1
        overrides = overrides + SMOKE * (self.budget == "smoke")
        cell = Cell(tuple(self._run(name, overrides, seed) for seed in range(seeds or self.seeds)))
        self.failed |= cell.diverged
        self.ran[name] = cell.runs
        return cell

    def _run(self, name: str, overrides: list[str], seed: int) -> Run:
        job, folder = Job.of(compose([f"seed={seed}", *overrides])), self.folder_of(name, seed)
        changed = folder.exists and not folder.holds(job)
        state = "done already" if folder.finished else "running"
        state = "its config has changed, so it runs again" if changed else state
        left = f"{self.cells - self.begun} more to go"
        print(f"Cell {self.begun} of {self.cells}, {folder.path.name}: {state}; {left}", flush=True)
        config = job.config | {"overwrite": changed}
        return Run(folder.path, pipeline.train(replace(job, config=config), folder.path, reuse=True))

    def folder_of(self, name: str, seed: int = 0) -> RunFolder:
        return RunFolder(self.folder / (f"{name}-seed{seed}" if seed else name))

    def publish(self, name: str, title: str, rows: list[dict[str, str]], *notes: str) -> None:
        if self.seeds > 1 and notes:
            notes = *notes, f"A cell gives the median of {self.seeds} seeds, and their range."
        tables.show(rows, f"{title} (budget: {self.budget})")
        print(*notes, f"Saved in {self.folder / name}.md, .csv and .tex, and report.html", sep="\n")
        write_text(
            self.folder / f"{name}.md", "\n".join([tables.markdown(rows), *(f"{note}\n" for note in notes)])
        )
        write_text(self.folder / f"{name}.tex", latex(rows))
        write_csv(self.folder / f"{name}.csv", [{key: [row[key] for row in rows] for key in rows[0]}])
        self.page.append(
            markup.section(title, markup.table(rows), *(markup.element("p", note) for note in notes))
        )
        pictures = markup.pictures(sorted(self.folder.glob("*.png")))
        parts = *self.page, pictures, error_charts(self.ran), run_links(self.folder, self.ran)
        markup.write_page(self.folder, f"{self.folder.name} (budget: {self.budget})", *parts)
