"""`surfstat resample`."""

from surfstat.analysis.options.resample import ResampleOptions
from surfstat.cli._options import command


@command(ResampleOptions)
def resample(options: ResampleOptions, arguments: list[str]) -> None:
    """Move maps, labels or a mask to another mesh. Prints the files written."""
    from surfstat._blocks import limit_threads
    from surfstat.analysis.resampling.files import resample_files

    with limit_threads(options.jobs):
        for path in resample_files(options):
            print(path)
