"""`surfstat report`: the page or figure of a saved analysis, as it was or tested anew."""

from surfstat._errors import listing
from surfstat._progress import say
from surfstat.analysis.options.report import ReportOptions
from surfstat.cli._messages import terminal_width
from surfstat.cli._options import command


@command(ReportOptions)
def report(options: ReportOptions, arguments: list[str]) -> None:
    """Write the HTML report of a saved analysis, or its figure at a journal's width.

    \b
    surfstat report results --inflated lh.inflated --inflated rh.inflated
    surfstat report results --out figure.pdf --width 85
    surfstat report results --within lh.insula --out insula.html
    surfstat report results --effect-above 0.2 --out large.pdf

    A new test is by random field theory, keeps the other settings, and needs --out.
    """
    from surfstat.analysis import report as reporting

    results, files = reporting.report(options, arguments)
    if options.changes or options.asks:
        print(*(result.table(width=terminal_width()) for result in results), sep="\n\n")
        say(f"Wrote {listing(files)}.")
    else:
        print(*files, sep="\n")
