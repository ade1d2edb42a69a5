"""The engine's messages, with flags in place of Python's names."""

import re
import shlex
from collections.abc import Collection, Sequence

from surfstat._wording import RENAMED
from surfstat.analysis.options.base import flag

_BY_PATTERN = "use a pattern such as 'subjects/{subject}_lh.mgh'"
# For each phrase, its wording in a command that has the given flag.
_PHRASES = {
    "the mask with `column`": {"--mask-column": "the mask with --mask-column"},
    "the atlas with `column`": {"--atlas-column": "the atlas with --atlas-column"},
    "Give one source for each hemisphere, as separate arguments: a list stacks them": {
        "--surface": "Repeat the option for each hemisphere, left first",
        "--sulc": "Repeat the option for each hemisphere, left first",
    },
    "Separate arguments are joined as hemispheres; put observations in one list": {
        "--data": f"Repeats are joined as hemispheres; for one file a subject, {_BY_PATTERN}"
    },
    "permutation_test(..., tfce=True), or `surfstat glm --permutations N --tfce`": {
        "--tfce": "--tfce"
    },
    "permutation_test, or `surfstat glm --permutations N`": {"--permutations": "--permutations N"},
    "family_size=... set to their number": {"--alpha": "--alpha divided by their number"},
    "Say what to test": {"--contrast": "Say what to test with --contrast"},
    "or None for all cores": {"--jobs": "or leave it out for all cores"},
    "from 0, a numpy Generator, or None": {"--seed": "from 0"},
    "put the files in one list": {"--stack": "add --stack", "--data": _BY_PATTERN},
}
# A bare name counts only where a sentence uses it as an option: a table's column or a file can
# have the same name, and "alpha" or "blocks" are words too.
_NAME = r"""
    `(?P<ticked>\w+)`
  | (?<![\w./\\-])(?P<set>[a-z_]+)=(?P<value>\.\.\.|True|'[^']*'|"[^"]*"|\d+(?:\.\d+)?)
  | ^(?P<first>[a-z_]+)(?=\ is\ |,\ if\ not\ )
  | (?:^|(?<=\.\ )|(?<=Raise\ )|(?<=\ out\ )|(?<=\ or\ ))(?P<joined>[a-z]+_[a-z_]+)(?=[.,]?(?:\ |$))
  | (?:(?<=Give\ )|(?<=Give\ either\ ))(?P<asked>n(?=,)|threshold)
"""
_QUOTED = r"""(?<!\w)(?:'.*?'|".*?")(?!\w)"""


def with_flags(message: str, flags: Collection[str], arguments: Sequence[str]) -> str:
    """`message` with the command's `flags` for Python's names. Quotes and `arguments` stay."""
    message = re.sub(r" \(in Python, (?:[^()]|\([^()]*\))*\)", "", message)
    own = [
        rf"(?<!\w){re.escape(word)}(?![\w=])"
        for word in sorted((re.sub(r"^--[\w-]+=?", "", a) for a in arguments[1:]), key=len)[::-1]
        if re.search("[a-z]", word)
    ]
    pattern = "|".join([_QUOTED, *map(re.escape, _PHRASES), *own, f"(?x:{_NAME})"])

    def reworded(match: re.Match[str]) -> str:
        wordings = _PHRASES.get(match[0], {})
        name = next(filter(None, match.group("ticked", "set", "first", "joined", "asked")), None)
        if name is None:
            return next((text for key, text in wordings.items() if key in flags), match[0])
        option, value = flag(RENAMED.get(name, name)), match["value"]
        if option not in flags:
            return match[0]
        if value in (None, "...", "True"):
            return option + "." * (value == "..." and match.end() == len(message))
        return option + " " + shlex.quote(value.strip("'\""))

    return re.sub(pattern, reworded, message)
