"""`surfstat power`: the sample size for an effect, or the power of given sizes."""

from surfstat.analysis.options.power import PowerOptions
from surfstat.cli._options import command


@command(PowerOptions)
def power(options: PowerOptions, arguments: list[str]) -> None:
    """Find how many subjects it takes to detect an effect, by simulation.

    \b
    surfstat power --nodes 101 --sigma 5 --fwhm 20 --effect 4 --centre 70 --width 25
    surfstat power --curves pilot.csv --model group --effect 4 --region 60:80
    surfstat power --curves pilot.csv --model visit --subject id --contrast visit
    surfstat power --nodes 101 --sigma 5 --fwhm 20 --effect 1 --visits 0,1,2 --icc 0.8 --dropout 0.2

    The noise comes from --sigma and --fwhm, or from the residuals of pilot data (--data or
    --curves, with the pilot's --design and --model). The plan is a t test of --groups, and n is
    the first group's size. For a slope, an interaction or repeated measures it is the design
    itself at another size, and n counts everyone.
    """
    from surfstat.analysis.planning import Planning
    from surfstat.analysis.running import running

    with running(options, arguments) as run:
        planning = Planning.of(run)
        curve = planning.curve()
        print(curve, flush=True)
        if options.out is not None:
            planning.write(curve)
