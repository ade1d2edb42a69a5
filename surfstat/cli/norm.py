"""`surfstat norm`: each person against controls."""

from surfstat.analysis.options.norm import NormOptions
from surfstat.cli._messages import terminal_width
from surfstat.cli._options import command


@command(NormOptions)
def norm(options: NormOptions, arguments: list[str]) -> None:
    """Compare each person with a group of controls.

    \b
    surfstat norm --freesurfer $SUBJECTS_DIR --design participants.csv \\
        --controls group=control --model "ns(age, 3) + sex" --smooth 10 --out results
    surfstat norm --curves gait.csv --controls group=control --subject id --out results

    P-values are ranks among the controls, so a test at 0.05 needs 19 of them.
    """
    from surfstat.analysis.norm import compare_people
    from surfstat.report.people import people_text

    width = terminal_width()
    compare_people(options, arguments, lambda table, each: print(people_text(table, each, width)))
