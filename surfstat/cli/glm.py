"""`surfstat glm`: from files to the table, maps and report."""

from surfstat.analysis.options.glm import GlmOptions
from surfstat.cli._options import command


@command(GlmOptions)
def glm(options: GlmOptions, arguments: list[str]) -> None:
    """Fit a linear model on a surface or along curves, and list corrected peaks and clusters.

    \b
    surfstat glm --surface lh.white --surface rh.white --data lh.mgz --data rh.mgz \\
        --design participants.csv --model "age + group" --contrast age --out results
    surfstat glm --curves gait.csv --model group --contrast "B - A" --out results

    Repeat --contrast to test several, each in a folder of its own.
    """
    from surfstat.cli._analysis import analyse

    analyse(options, arguments)
