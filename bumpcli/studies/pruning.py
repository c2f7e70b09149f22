"""The paper's pruning figure."""

from bumpcli.reports.canvas import panels
from bumpcli.reports.console import number
from bumpcli.studies import paper
from bumpcli.studies.study import TO_THE_END, Study, decay

MINUTES = {"smoke": 1, "quick": 3, "default": 8, "paper": 8}
QUICK_STEPS = 16_000  # twice as many as the four prunings take


def run(study: Study) -> None:
    study.cells = len(paper.PRUNING)
    base = ["problem=helmholtz", "optimizer=adam", "model.grid=[20,20]", *TO_THE_END]
    if study.budget == "quick":
        base += [f"trainer.steps={QUICK_STEPS}", decay(QUICK_STEPS, paper.STEPS["helmholtz"])]
    often = {"on": ["prune.every=1"] if study.budget == "smoke" else [], "off": []}
    cells = {
        switch: study.run(f"prune-{switch}", [*base, f"prune={switch}", *often[switch]])
        for switch in paper.PRUNING
    }
    with panels(study.folder / "pruning.png", 1, 2, "Helmholtz, from 20 × 20 bumps", width=5.5) as (both,):
        for axes, last, title in zip(both, (12_000, None), ("while pruning", "the whole run"), strict=True):
            for switch, cell in cells.items():
                history = cell.runs[0].history().set_index("step").loc[:last]
                axes.semilogy(history["loss"], label=f"prune={switch}", linewidth=0.8)
            axes.set(xlabel="step", ylabel="loss", title=title)
            axes.legend()
    keys = {
        "L1 error": "rel_l1",
        "parameters": "n_parameters",
        "final loss": "fresh_loss",
        "seconds": "train_seconds",
    }
    rows = [
        {"prune": switch, **{column: cells[switch].text(key) for column, key in keys.items()}}
        | {"paper's error": number(error), "paper's parameters": str(parameters)}
        for switch, (error, parameters) in paper.PRUNING.items()
    ]
    study.publish(
        "pruning", "Pruning", rows, "Ranked at equal steps. The first seed's loss curves are in pruning.png."
    )
