"""`surfstat power`: from its options to an experiment, its power and the files."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from surfstat import power
from surfstat._errors import InputError, check_count, check_positive
from surfstat._progress import say
from surfstat._types import Array, inner
from surfstat.analysis.options.power import PowerOptions
from surfstat.analysis.region_data import region_values
from surfstat.analysis.regions import axis_ends, search_region
from surfstat.analysis.running import Run
from surfstat.analysis.study import Study, load_study
from surfstat.analysis.validation import save_figure
from surfstat.domain import Domain, Interval, Regions
from surfstat.io import read_data, write_maps, write_table
from surfstat.power import Experiment, PowerCurve, Sample, signals
from surfstat.power.noise import Noise, gaussian
from surfstat.power.noise.pilot import Pilot
from surfstat.rft import estimate_smoothness
from surfstat.simulate import Visits
from surfstat.simulate.procedure import Model


@dataclass(frozen=True)
class Planning:
    options: PowerOptions
    run: Run[PowerOptions]
    study: Study
    experiment: Experiment
    settings: dict[str, Any]  # that `simulate` and the searches share

    @staticmethod
    def of(run: Run[PowerOptions]) -> Planning:
        options = run.options
        _check(options)
        study = load_study(options, math.inf, nodes=options.nodes)
        settings = {
            "n_simulations": options.simulations,
            "alternative": options.alternative,
            "alpha": options.alpha,
            "within": search_region(options.within, study.domain, study.atlas),
            "method": options.method,
            "n_jobs": options.jobs,
            "client": run.client,
        }
        for note in study.notes:
            say(note)
        experiment = _Designer.of(options, study).experiment()
        return Planning(options, run, study, experiment, settings | options.shuffling)

    def curve(self) -> PowerCurve:
        options = self.options
        own: dict[str, Any] = {
            "target": options.target,
            "rng": options.seed,
            "checkpoint": options.checkpoint,
        }
        if options.n:
            return power.power_curve(self.experiment, options.n, **self.settings | own)
        return power.sample_size(self.experiment, max_n=options.max_n, **self.settings | own)

    def write(self, curve: PowerCurve) -> None:
        """The curve, and where the effect is found at the chosen size (or else the largest)."""
        import pandas as pd

        n = curve.n or int(curve.table["n"].max())
        folder = self.options.checkpoint and self.options.checkpoint / f"maps-{n}"
        chosen = self.experiment.with_n(n)
        result = power.simulate(chosen, rng=curve.seed, checkpoint=folder, **self.settings)
        maps = {"point_power": result.point_power, "centre_power": result.centre_power}
        facts = {
            key: getattr(curve, key) for key in ("n", "target", "alpha", "alternative", "seed")
        }
        facts["study"] = inner(chosen).summary
        facts["maps"] = {"sizes": chosen.sizes}
        facts["maps"] |= {key: getattr(result, key) for key in ("effect_power", "power", "radius")}
        with self.run.folder(facts, curve.seed) as stage:
            write_table(stage / "power.tsv", curve.table)
            save_figure(stage / "power", curve, self.options)
            save_figure(stage / "local_power", result, self.options)
            if isinstance(result.domain, Interval):
                local = pd.DataFrame({"position": result.domain.positions, **maps})
                write_table(stage / "local_power.tsv", local)
            elif isinstance(result.domain, Regions):
                local = pd.DataFrame({"region": result.domain.names, **maps})
                write_table(stage / "local_power.tsv", local)
            else:
                for name, values in maps.items():
                    write_maps(stage / name, values, result.domain, like=self.study.like)
        say(f"The table and figures are in {self.options.out}.")


def _check(options: PowerOptions) -> None:
    measured = options.has_data and options.contrast and not options.shapes_effect
    problems = {
        "Give the domain as one of --surface, --curves, --regions and --nodes.": (
            sum(map(bool, (options.on_surfaces, options.curves, options.regions, options.nodes)))
            != 1
        ),
        "Give the noise either as --sigma and --fwhm, or as pilot data with --data or --curves.": (
            not options.has_data and None in (options.sigma, options.fwhm)
        ),
        "power takes one --contrast at a time.": len(options.contrast or ()) > 1,
        "--centre and --width go together.": (options.centre is None) != (options.width is None),
        "Give --effect, the size of the effect in the data's unit.": (
            options.effect is None and not (options.effect_map or measured)
        ),
        "--groups is 1 or 2, and --ratio needs 2. For other designs give --design and --model.": (
            options.groups not in ((None, 1, 2) if options.ratio is None else (None, 2))
        ),
    }
    for message in (message for message, applies in problems.items() if applies):
        raise InputError(message)


@dataclass(frozen=True)
class _Designer:
    """Makes the planned experiment: groups, groups with visits, or the given design resized."""

    options: PowerOptions
    study: Study
    noise: Noise
    pilot: Pilot | None

    @staticmethod
    def of(options: PowerOptions, study: Study) -> _Designer:
        if options.sigma is not None and options.fwhm is not None:
            noise = gaussian(study.domain, sigma=options.sigma, fwhm=options.fwhm)
            return _Designer(options, study, noise, None)
        pilot = Pilot.of(study.data, study.domain, options.model, study.table, options.fitting)
        low, high = np.sqrt(np.nanpercentile(pilot.fit.residual_variance, [5, 95]))
        fwhm = f", FWHM {estimate_smoothness(pilot.fit).fwhm:.3g}" if study.domain.dimension else ""
        say(f"Pilot noise ({pilot.fit.df} df): SD mostly {low:.3g} to {high:.3g}{fwhm}.")
        return _Designer(options, study, pilot.noise(options.time), pilot)

    def experiment(self) -> Experiment:
        options = self.options
        given = self.pilot is None and (options.design or options.model or options.contrast)
        if not options.visits and (given or options.has_visits or self._sides() is None):
            return self._of_design()
        if options.contrast and options.shapes_effect:
            raise InputError(
                "Shape the effect with at most one of --centre, --region, --effect-map and the "
                "pilot's --contrast."
            )
        ratio = Fraction(check_positive("--ratio", 1 if options.ratio is None else options.ratio))
        second, first = ratio.limit_denominator(20).as_integer_ratio()
        sizes = (2 * first, check_count("The second group", 2 * second))[: options.groups or 2]
        return self._of_visits(sizes) if options.visits else self._of_groups(sizes).with_n(20)

    def _of_groups(self, sizes: tuple[int, ...]) -> Experiment:
        noises, analysing = self._noises(), self.options.analysing("weights")
        first, second = [noises[row] for row in self._sides() or ()] or [self.noise] * 2
        sample = Sample(first, signal=self._one_effect())
        if len(sizes) == 1:
            return power.one_sample(sample, n=20, **analysing)
        return power.two_sample(sample, Sample(second), n=sizes, **analysing)

    def _of_visits(self, sizes: tuple[int, ...]) -> Experiment:
        try:
            times = np.array((self.options.visits or "").split(","), float)
        except ValueError:
            times = np.zeros(0)
        if len(np.unique(times)) < 2 or not np.isfinite(times).all():
            raise InputError(
                f"--visits is {self.options.visits!r}; give two or more times, such as 0,1,2."
            )
        if self.options.time and self.pilot is None:
            raise InputError("--time names a column of a design or a pilot; --visits needs none.")
        if self.pilot is not None and self.options.contrast:
            pilot = self.pilot.specification
            if pilot.subject is None or pilot.contrast(self.options.contrast[0]).of_means:
                raise InputError(
                    "With --visits the effect is on the slope, and the pilot's --contrast is no "
                    "slope within subjects. Leave it out, and give that slope as --effect."
                )
        who = np.repeat(np.arange(sum(sizes)), len(times))
        table = {"id": who, "time": np.resize(times, len(who))}
        table["group"] = np.where(who < sizes[0], "A", "B")
        two = len(sizes) == 2
        return power.glm(
            Sample(self.noise, signal=self._one_effect()),
            "group * time" if two else "time",
            table,
            contrast="A:time - B:time" if two else "time",
            visits=replace(Visits(**self.options.visiting), time=None),
            **self.options.analysing("weights") | {"subject": "id"},
        )

    def _of_design(self) -> Experiment:
        options, model = self.options, self._model()
        layout, hypothesis = inner(model.specification.design), model.hypothesis
        self._check_groups(model)
        effect, noises = self._effect(), self._noises()
        if len(effect) != len(hypothesis.estimator):
            raise InputError(
                "The contrast is an F test, so one effect does not say what differs. Name a "
                "difference, such as 'B - A', or take the whole effect from pilot data."
            )
        sample: Any = Sample(self.noise, signal=effect[0])
        if len(effect) > 1 or len(set(noises)) > 1:
            loadings = (hypothesis.model.basis @ np.linalg.pinv(hypothesis.estimator)).round(12)
            made: dict[Any, Sample] = {}
            sample = [sample] * layout.n_given
            for row, noise, own in zip(layout.rows, noises, loadings, strict=True):
                key = (noise, *own)
                sample[row] = made[key] = made.get(key) or Sample(noise, signal=own @ effect)
        return power.glm(
            sample,
            options.model,
            self.study.table,
            contrast=model.contrast,
            visits=Visits(**options.visiting) if options.visiting else None,
            **options.analysing(),
        )

    def _check_groups(self, model: Model) -> None:
        terms, repeated = inner(model.specification.design).terms, model.specification.repeated
        table = None
        if terms is not None:
            table = terms.variables.drop(columns=repeated.within if repeated else [])
            table = table.select_dtypes("category")
        count = 1 if table is None or table.empty else len(table.drop_duplicates())
        if self.options.ratio is not None or self.options.groups not in (None, count):
            raise InputError(
                "The plan is this design at another size, with its groups in their proportions, "
                "so leave out --groups and --ratio."
            )

    def _model(self) -> Model:
        options, table = self.options, self.study.table
        if table is None:
            raise InputError("--model, --contrast and --subject need a table: give --design.")
        contrast = options.contrast[0] if options.contrast else None
        return Model.of(
            self.noise.domain, options.model, table, None, contrast, **options.analysing()
        )

    def _sides(self) -> tuple[int, ...] | None:
        """A row of each group that the pilot's contrast compares; None for other contrasts."""
        if self.pilot is None or not self.options.contrast:
            return ()
        layout = inner(self.pilot.fit.design)
        contrast = self.pilot.specification.contrast(self.options.contrast[0])
        if len(contrast.weights) > 1 or len(contrast.factors) > 1 or not contrast.of_means:
            return None
        estimate = contrast.weights[0] @ layout.model.to_betas @ layout.model.basis.T
        if not contrast.factors:
            return () if np.isclose(estimate.sum(), 1) else None
        assert layout.terms is not None
        levels = layout.terms.factors[contrast.factors[0]].values
        shares = (estimate @ levels).round(9)
        if sorted(shares[shares != 0]) not in ([1], [-1, 1]):
            return None
        return tuple(int(levels[:, at].argmax()) for at in (shares.argmax(), shares.argmin()))

    def _noises(self) -> list[Noise]:
        """For each row of the design. A robust test's groups keep the pilot's own spreads."""
        if self.pilot is None:
            return []
        options, pilot = self.options, self.pilot
        terms, same = inner(pilot.fit.design).terms, [self.noise] * len(pilot.matrix)
        if not (pilot.specification.robust and options.contrast and terms) or options.has_visits:
            return same
        tested = pilot.specification.contrast(options.contrast[0]).factors
        marks = [terms.factors[name].values for name in tested if terms.factors[name].levels]
        if not marks or options.weights:
            return same
        cells = np.unique(np.hstack(marks), axis=0, return_inverse=True)[1].ravel()
        squares = np.nanmean(pilot.residuals**2 / pilot.fit.residual_variance, axis=1)
        one_minus_leverage = 1 - (inner(pilot.fit.design).model.basis ** 2).sum(axis=1)
        spreads = np.sqrt(np.bincount(cells, squares) / np.bincount(cells, one_minus_leverage))
        own = [self.noise * spread for spread in spreads]
        return [own[cell] for cell in cells]

    def _one_effect(self) -> Array:
        first, *others = self._effect()
        if others:
            raise InputError(
                "--contrast is an F test; with --visits, name one slope or difference."
            )
        return np.asarray(first)

    def _effect(self) -> Array:
        """(rows of the contrast, vertices)."""
        options, factor = self.options, 1.0 if self.options.effect is None else self.options.effect
        if self.pilot is None or not options.contrast or options.shapes_effect:
            return factor * _shape(options, self.study, self.noise.domain).values[None]
        say("A pilot's own effect holds noise, which overstates power; --effect can shrink it.")
        weights = self.pilot.specification.contrast(options.contrast[0]).weights
        if len(weights) > 1:
            return np.asarray(factor * weights @ self.pilot.fit.betas)
        measured = self.pilot.fit.contrast(options.contrast[0]).effect
        assert measured is not None
        # Gaps can leave a vertex with noise, and yet without an estimate of this contrast.
        return np.asarray(factor * np.nan_to_num(measured)[None])


def _shape(options: PowerOptions, study: Study, domain: Domain) -> signals.Signal:

    if options.effect_map and isinstance(domain, Regions):
        return signals.from_array(domain, region_values(options.effect_map, domain))
    if options.effect_map:
        return signals.from_array(domain, read_data(*options.effect_map, domain=domain))
    if (region := search_region(options.region, study.domain, study.atlas, "--region")) is not None:
        return signals.from_array(domain, region)
    if options.centre is None or options.width is None:
        return signals.constant(domain)
    check_positive("--width", options.width)
    if isinstance(domain, Interval):
        first, last = axis_ends(domain)
        if not first <= options.centre <= last:
            raise InputError(
                f"--centre {options.centre:g} is off the axis, which runs from {first:g} to "
                f"{last:g}."
            )
        return signals.gaussian_pulse(domain, centre=options.centre, fwhm=options.width)
    if not options.centre.is_integer():
        raise InputError(f"--centre is {options.centre}; on a surface it is a vertex's number.")
    return signals.blob(domain, vertex=int(options.centre), fwhm=options.width)
