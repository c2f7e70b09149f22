"""The paper's Tables 3 and 4, its pruning figure, and our study of the optimizers."""

from bumpcli.cli.cells import TO_THE_END, Study, decay, seconds_per_step
from bumpcli.reports import paper
from bumpcli.reports.canvas import panels
from bumpcli.reports.console import number

# Models of about the size of the paper's BumpNet for each problem.
SAME_SIZE = {
    "poisson": {"bump": "model.grid=[6,6]", "spinn": "model.grid=[7,7]", "mlp": "model.layers=[13,14]"},
    "heat": {"bump": "model.grid=[20,6]", "spinn": "model.grid=[18,10]", "mlp": "model.layers=[19,19,19]"},
}
ADAM_STEPS, GAUSS_NEWTON_SECONDS = 5_000, 10


def table3(study: Study) -> None:
    budget = {
        "smoke": ["points.interior=64", "method.step_tolerance=1e-2"],
        "default": [],
        "paper": ["optimizer=adam", "trainer.steps=40000", "trainer.patience=0"],
    }[study.budget]
    rows = []
    for (name, figures), model in zip(paper.TABLE3.items(), ("bump", "mlp"), strict=True):
        overrides = ["problem=heat2d", "method=ednn", f"model={model}", *budget]
        _announce(study, overrides, 40_000)
        cell = study.run(f"heat2d-{model}", overrides)
        history = cell.history()
        fitting = history["seconds"][history["t"].isna()].max()
        ours = [cell.text(key) for key in ("rel_l2_final", "n_parameters", "n_evolving")]
        ours += [f"{fitting:.1f}", f"{cell.metrics['train_seconds'] - fitting:.1f}"]
        columns = ("L2 error at t = 1", "parameters", "evolving", "fit seconds", "evolution seconds")
        theirs = {
            f"paper's {column}": number(figure) for column, figure in zip(columns, figures, strict=True)
        }
        rows.append({"method": name, **dict(zip(columns, ours, strict=True)), **theirs})
    study.publish("table3", "Table 3", rows)


def table4(study: Study) -> None:
    budget = {
        "smoke": ["method.functions=50", "method.test_functions=3"],
        "default": [],
        "paper": ["trainer.steps=120000", "optimizer.decay_steps=2000"],
    }[study.budget]
    rows = []
    for (name, (error, trunk, seconds)), model in zip(paper.TABLE4.items(), ("bump", "mlp"), strict=True):
        overrides = ["problem=rd", "method=deeponet", f"model={model}", *budget]
        _announce(study, overrides, 120_000)
        cell = study.run(f"rd-{model}", overrides)
        keys = {
            "test MSE": "mse",
            "trunk": "trunk_parameters",
            "branch": "branch_parameters",
            "steps": "steps",
            "seconds": "train_seconds",
        }
        theirs = {
            "paper's test error": number(error),
            "paper's trunk": str(trunk),
            "paper's seconds": str(seconds),
        }
        rows.append({"method": name, **{column: cell.text(key) for column, key in keys.items()}, **theirs})
    study.publish("table4", "Table 4", rows, "The paper's 25,600 is the MLP's trunk and branch together.")


def _announce(study: Study, overrides: list[str], steps: int) -> None:
    if study.budget == "paper":
        print(
            f"The next cell will take up to about {seconds_per_step(overrides) * steps / 60:.0f} minutes.",
            flush=True,
        )


def pruning(study: Study) -> None:
    base = ["problem=helmholtz", "optimizer=adam", "model.grid=[20,20]", *TO_THE_END]
    often = {"on": ["prune.every=1"] if study.budget == "smoke" else [], "off": []}
    cells = {
        switch: study.run(f"prune-{switch}", [*base, f"prune={switch}", *often[switch]])
        for switch in paper.PRUNING
    }
    with panels(study.folder / "pruning.png", 1, 2, "Helmholtz, from 20 × 20 bumps", width=5.5) as (both,):
        for axes, last, title in zip(both, (12_000, None), ("while pruning", "the whole run"), strict=True):
            for switch, cell in cells.items():
                history = cell.history().set_index("step").loc[:last]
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
    study.publish("pruning", "Pruning", rows, "The loss curves are in pruning.png.")


def optimizers(study: Study) -> None:
    rows = []
    for problem, models in SAME_SIZE.items():
        full = paper.STEPS[problem]
        steps = full if study.budget == "paper" else ADAM_STEPS
        adam = [*TO_THE_END, f"trainer.steps={steps}", decay(steps, full)]
        seconds = 60 if study.budget == "paper" else GAUSS_NEWTON_SECONDS
        recipes = {
            "literal": ["experiment=literal", *adam],
            "adam": ["optimizer=adam", *adam],
            "gauss_newton": [
                "optimizer=gauss_newton",
                "trainer.tolerance=0",
                f"trainer.max_seconds={seconds}",
            ],
        }
        for model, size in models.items():
            row = {"problem": problem, "model": model}
            for recipe, overrides in recipes.items():
                cell = study.run(
                    f"{problem}-{model}-{recipe}", [f"problem={problem}", f"model={model}", size, *overrides]
                )
                row["parameters"] = cell.text("n_parameters")
                row[recipe] = (
                    f"{cell.text('rel_l1')} ({cell.text('steps')} steps, {cell.text('train_seconds')} s)"
                )
            rows.append(row)
    study.publish("optimizers", "Relative L1 error by recipe", rows)
