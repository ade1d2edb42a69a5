"""Figures and the HTML report. matplotlib and jinja2 load when the first one is made."""

from surfstat.report.page import write_report
from surfstat.report.plots import plot_map, plot_result

__all__ = ["plot_map", "plot_result", "write_report"]
