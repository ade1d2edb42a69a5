"""`surfstat smooth`."""

from surfstat.analysis.options.smooth import SmoothOptions
from surfstat.cli._options import command


@command(SmoothOptions)
def smooth(options: SmoothOptions, arguments: list[str]) -> None:
    """Smooth maps along a surface, or curves along their axis. Prints the files written."""
    from surfstat._blocks import limit_threads
    from surfstat.analysis.smoothing import smooth_files

    with limit_threads(options.jobs):
        for path in smooth_files(options):
            print(path)
