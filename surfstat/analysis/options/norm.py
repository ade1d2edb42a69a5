"""The options of `surfstat norm`."""

from surfstat.analysis.options.base import ESSENTIAL, MODEL, TEST, Text, Texts
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.options.study import WITH_TABLE, StudyOptions

# It takes the inputs of every command, bar those of fits that it does not make.
_OTHER_FITS = (
    *(
        "contrast",
        "at",
        "covariate_map",
        "weights",
        "robust",
        "assume_sphericity",
        "kind",
        "variates",
    ),
    *("min_coverage", "seed", "scheduler", "checkpoint"),
)
_FROM_GLM = (
    *("forming_p", "threshold", "min_size", "tfce", "significance", "memory"),
    *("coordinates", "inflated", "inflated_topo", "sulc", "format", "label"),
)


class NormOptions(GlmOptions):
    COMMAND = "norm"
    WITHOUT = (*_OTHER_FITS, *GlmOptions.declared().keys() - {*StudyOptions.declared(), *_FROM_GLM})

    controls: Texts = ESSENTIAL(
        "COLUMN=LEVEL", "Who the controls are, as for --select. Everyone else is tested.",
        needs=WITH_TABLE, brief="Who the controls are.",
    )  # fmt: skip
    model: Text = ESSENTIAL(
        "FORMULA",
        "What a healthy person's values depend on, such as 'ns(age, 3) + sex'. [default: nothing]",
        once="Join the terms in one formula, as in 'age + sex'.",
        brief="Such as 'ns(age, 3) + sex'.",
    )
    subject: Text = MODEL(
        "COLUMN",
        "Says whose trial a row is; each person's are averaged.",
        brief="Says whose trial a row is.",
    )
    tfce: bool = TEST.switch("Add threshold-free cluster enhancement.")
    significance: Text = TEST.choice(
        "cluster|peak|mass|tfce",
        "The corrected p that decides who deviates. [default: tfce if it is run, else cluster]",
    )
