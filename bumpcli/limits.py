"""Limits on input, far above real use. docs/configuration.md lists them."""

from decimal import Decimal

from bumpcli.errors import InputError

PROBLEM_BYTES = 1_000_000
YAML_DEPTH = 20
YAML_NODES = 100_000
ENTRIES = 1_000
SHAPES = 2_000
CORNERS = 100_000
TRIANGLES = 2_000_000
MESH_BYTES = 600_000_000
STEP_BYTES = 50_000_000
STEP_SECONDS = 60  # for reading one
FACES = 5_000  # of a STEP file
COORDINATES = 100  # besides time
MESHED = 5  # coordinates, up to which patches and grids can follow
UNKNOWNS = 200
EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 50
EXPRESSION_NODES = 5_000  # that differ
WRITTEN_OUT_NODES = 50_000
TABLE_BYTES = 2_000_000_000
WORKBOOK_BYTES = 200_000_000
LINE_CHARACTERS = 100_000
POINTS = 2_000_000
GRID_POINTS = 100_000_000
PARAMETERS = 2_000_000
DISTILLED_BUMPS = 100  # nobody reads more
GAUSS_NEWTON_PARAMETERS = 8_000
ARRAY_NUMBERS = 200_000_000
PATCHES = 20_000  # in one tree
SCATTERED = 4_000  # rows of a smooth table that is not a grid
MATERIALS = 64
EIGENVALUES = 100
SENSORS = 2_000


def require(amount: float, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"too many {what}: {int(amount):,}, where the limit is {limit:,}.")


def require_grid(points: int, advice: str) -> None:
    if points > GRID_POINTS:
        raise InputError(
            f"too many grid points: {Decimal(points):.3g}, where the limit is {GRID_POINTS:,}. {advice}"
        )
