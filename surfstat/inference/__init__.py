"""Corrected p-values for peaks, clusters and sets, from random field theory or by permutation."""

from surfstat.inference.compare import compare_map
from surfstat.inference.comparison import Comparison
from surfstat.inference.permutation import permutation_test
from surfstat.inference.result import Expected, NullDistribution, Result
from surfstat.inference.rft import rft_test
from surfstat.permutation.tfce import tfce

__all__ = [
    "Comparison",
    "Expected",
    "NullDistribution",
    "Result",
    "compare_map",
    "permutation_test",
    "rft_test",
    "tfce",
]
