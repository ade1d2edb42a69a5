"""One small study for each estimator, for the tests that must hold for all of them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import surfstat as ss


@dataclass(frozen=True)
class Model:
    """The formula, contrast and options are templates over the columns' names."""

    formula: str
    contrast: str
    options: dict = field(default_factory=dict)
    visits: int = 1
    dropout: bool = False
    variates: int = 1
    mapped: bool = False

    def study(self, domain, n=24, seed=0):
        """A table, data with an intercept for each person, and a covariate map."""
        rng, who = np.random.default_rng(seed), np.repeat(np.arange(n), self.visits)
        visit = np.tile(np.arange(self.visits), n)
        table = pd.DataFrame(
            {
                "id": [f"p{i:03d}" for i in who],
                "group": np.array(list("abc"))[who % 3],
                "visit": np.array(list("klmn"))[visit],
                "age": rng.uniform(20, 70, n)[who],
                "years": visit + rng.uniform(-0.3, 0.3, len(who)),
                "w": rng.uniform(1, 3, n)[who],
            }
        )
        fields = ss.random_fields(domain, (len(who) + n) * self.variates, 4, rng)
        fields = fields.reshape(-1, self.variates, domain.n_vertices).swapaxes(1, 2)
        data = fields[n:] + fields[who] * (self.visits > 1)
        kept = (np.arange(len(who)) % 7 != 2) | (not self.dropout)
        data = data[kept] if self.variates > 1 else data[kept, :, 0]
        return table[kept].reset_index(drop=True), data, ss.random_fields(domain, len(data), 4, rng)

    def fit(self, domain, table, data, covariate, names=None, **more):
        names = {name: name for name in ("id", "group", "visit", "age", "years", "w", "map")} | (
            names or {}
        )
        options = {
            key: value.format_map(names) if isinstance(value, str) else value
            for key, value in self.options.items()
        }
        if self.mapped:
            options["maps"] = {names["map"]: covariate}
        formula, table = self.formula.format_map(names), table.rename(columns=names)
        fit = ss.fit_glm(data, domain, formula, table, **options | more)
        return fit, self.contrast.format_map(names)

    def cspm(self, *study, **more):
        fit, contrast = self.fit(*study, **more)
        return fit.contrast(contrast)


SUBJECT, ROBUST = {"subject": "{id}"}, {"robust": True}
MODELS = {
    "least squares": Model("{group} + {age}", "{age}"),
    "weighted F": Model("{group} + {age}", "{group}", {"weights": "{w}"}),
    "robust": Model("{group} + {age}", "{age}", ROBUST),
    "robust F": Model("{group} + {age}", "{group}", ROBUST),
    "variates": Model("{group} + {age}", "{age}", variates=2),
    "manova": Model("{group} + {age}", "{group}", variates=2),
    "between subjects": Model("{age} + {visit}", "{age}", SUBJECT, 3),
    "within subjects": Model("{group} * {visit}", "{visit}", SUBJECT, 3),
    "subject as a term": Model("{id} + {years}", "{years}", ROBUST, 3),
    "marginal": Model("{group} + {age} + {years}", "{years}", SUBJECT, 3, dropout=True),
    "marginal F": Model("{visit} + {age}", "{visit}", SUBJECT, 4, dropout=True),
    "mixed": Model("{age} + {years} + (1 | {id})", "{age}", {}, 3, dropout=True),
    "random slope": Model("{age} + {years} + (1 + {years} | {id})", "{years}", {}, 4, True),
    "crossed": Model("{years} + (1 | {id}) + (1 | {visit})", "{years}", {}, 4, dropout=True),
    "map": Model("{age} + {map}", "{map}", mapped=True),
    "robust map": Model("{age} + {map}", "{map}", ROBUST, mapped=True),
    "map with subjects": Model("{years} + {map}", "{map}", SUBJECT, 3, mapped=True),
}
