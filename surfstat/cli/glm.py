"""`surfstat glm`: from files to the table, maps and report."""

from itertools import chain, repeat
from typing import TYPE_CHECKING

from surfstat.analysis.options.glm import GlmOptions
from surfstat.cli._messages import terminal_width
from surfstat.cli._options import command

if TYPE_CHECKING:
    from surfstat.inference import Result


@command(GlmOptions)
def glm(options: GlmOptions, arguments: list[str]) -> None:
    """Fit a linear model, and list corrected peaks and clusters.

    \b
    surfstat glm --freesurfer $SUBJECTS_DIR --design participants.csv \\
        --model "age + group" --posthoc group --smooth 10 --out results
    surfstat glm --surface {hemi}.white --data {hemi}.thickness.mgz \\
        --design participants.csv --model "age + group" --contrast age
    surfstat glm --curves gait.csv --model group --contrast "B - A" --out results

    In a file's name, {hemi} stands for both hemispheres: lh/rh, L/R or left/right.
    """
    from surfstat.analysis.glm import analyse

    gaps = chain([""], repeat("\n"))

    def show(result: "Result") -> None:
        print(next(gaps) + result.table(sort_by=options.sort_by, width=terminal_width()))

    analyse(options, arguments, show)
