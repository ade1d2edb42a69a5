"""`surfstat validate`: error rates on the user's own mesh, design or data."""

from surfstat.analysis.options.validate import ValidateOptions
from surfstat.cli._options import command


@command(ValidateOptions)
def validate(options: ValidateOptions, arguments: list[str]) -> None:
    """Measure false-positive rates on simulated noise, or on real data relabelled at random.

    \b
    surfstat validate --surface lh.white --mask lh.cortex.label --n 20 --fwhm 10
    surfstat validate --nodes 101 --n 10 --fwhm 15 --method calibrated --method rft1d
    surfstat validate --curves gait.csv --model group --out check
    surfstat validate --nodes 101 --fwhm 15 --design visits.csv --model "group * years" \\
        --contrast group:years --subject id --icc 0.7 --slope-sd 0.3 --dropout 0.3
    """
    from surfstat.analysis.running import running
    from surfstat.analysis.validation import measure, write_validation

    with running(options, arguments) as run:
        result = measure(run)
        print(result, flush=True)
        if options.out is not None:
            write_validation(result, run)
