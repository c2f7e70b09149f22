"""Our own study: the paper's recipe, our Adam and Gauss–Newton, on models of one size."""

from bumpcli.studies import paper
from bumpcli.studies.study import TO_THE_END, Study, decay

# Models of about the size of the paper's BumpNet for each problem.
SAME_SIZE = {
    "poisson": {"bump": "model.grid=[6,6]", "spinn": "model.grid=[7,7]", "mlp": "model.layers=[13,14]"},
    "heat": {"bump": "model.grid=[20,6]", "spinn": "model.grid=[18,10]", "mlp": "model.layers=[19,19,19]"},
}
MINUTES = {"smoke": 1, "quick": 3, "default": 3, "paper": 20}
RANKING = "Within a column, literal and adam rank at equal steps, and gauss_newton at equal time."
ADAM_STEPS, GAUSS_NEWTON_SECONDS = 5_000, 10


def run(study: Study) -> None:
    study.cells = 3 * sum(map(len, SAME_SIZE.values()))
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
    study.publish("optimizers", "Relative L1 error by recipe", rows, RANKING)
