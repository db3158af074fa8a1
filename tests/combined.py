"""Small random requests that combine features, checked against generalised least squares and enumeration.

`python tests/combined.py FIRST COUNT` runs a long sweep, and prints how its cases ended.
"""

import contextlib
import itertools
import sys
import warnings
from collections import Counter
from unittest import mock

import numpy as np
import pandas as pd

import aopt
from aopt.exact import tuning
from aopt.tables import design, evaluate, evaluation, planning
from aopt.tables.models.experiment import load_sample
from aopt.tables.searches import whole_plots

FEATURES = [
    *("raw units", "prior", "done", "where", "limit", "cap", "fixed blocks", "random blocks", "crossed", "nested"),
    *("whole plots", "unlisted plots", "family", "nonlinear", "max runs", "prove", "continuous", "unlisted"),
]
PAIRS = list(itertools.combinations(FEATURES, 2))
RATIOS = {"whole_plot": 0.7, "day": 2.0, "cook": 0.4, "day:cook": 0.4}
RUNS_MADE = [[0, 3, 0, 0, -1], [0, 1, 0, 0, -1], [1, 0, 1, 1, -2]]  # Each row holds w, x, day, cook and the whole plot.


def random_terms(features):
    """Return the random terms that these features add to the model."""
    if "nested" in features:
        return ["day", "day:cook"]
    if "crossed" in features:
        return ["day", "cook"]
    if "random blocks" in features:
        return ["day"]
    return []


class Case:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.has = has = {*PAIRS[seed % len(PAIRS)], *(name for name in FEATURES if rng.random() < 0.08)}
        self.criterion = str(rng.choice(list("IADc")))
        self.offset, self.step = (150.0, 20.0) if "raw units" in has else (0.0, 1.0)
        self.sizes = (
            [[2, 2], [2, 2, 2], [3, 2, 1]][rng.integers(3)] if has & {"whole plots", "unlisted plots"} else None
        )
        self.runs = sum(self.sizes) if self.sizes else 4 if has & {"crossed", "nested"} else int(rng.integers(4, 6))
        self.terms = random_terms(has)
        self.all_terms = [*self.terms, "whole_plot"] if self.sizes else self.terms
        self.fixed_day = "fixed blocks" in has and not self.terms and "nonlinear" not in has
        self.blocks = []
        if self.terms or self.fixed_day:
            self.blocks.append("day")
        if len(self.terms) > 1:
            self.blocks.append("cook")
        self.levels = {"w": [0, 1], "x": [0, 1, 3]} | dict.fromkeys(self.blocks, (0, 1))
        self.is_guessed = bool(has & {"family", "nonlinear"})
        self.slopes = rng.uniform(0.1, 0.7, (int(rng.integers(1, 3)), 3)).round(2)
        self.budget = round(float(rng.uniform(0.7, 1.8) * self.runs), 1)
        self.made = np.array(RUNS_MADE) if "done" in has else np.empty((0, 5))

    def raw(self, x):
        return self.offset + self.step * x

    def request(self):
        has = self.has
        xs = f"{self.raw(0)}:{self.raw(3)}" if "continuous" in has else ",".join(str(self.raw(x)) for x in (0, 1, 3))
        x = f"((x - {self.offset}) / {self.step})"
        options = {
            "factor": ["w=0,1", f"x={xs}", *(f"{name}=0,1" for name in self.blocks)],
            "blocks": self.blocks or None,
        }
        model = "w + x"
        if self.fixed_day:
            model += " + day"
        if not self.is_guessed:
            model += " + I(x^2)"
        if "nonlinear" in has:
            model = f"a + b * w + exp(-k * {x})"
            options |= {"nonlinear": True, "guess": pd.DataFrame(self.slopes, columns=["a", "b", "k"])}
        elif "family" in has:
            guess = {
                "Intercept": -self.slopes[:, 0] - self.slopes[:, 2] * self.offset / self.step,
                "w": self.slopes[:, 1],
            }
            options["guess"] = pd.DataFrame(
                guess | {"x": self.slopes[:, 2] / self.step} | ({"day": 0.0} if self.fixed_day else {})
            )
        options |= {"family": "poisson"} if "family" in has else {}
        model += "".join(f" + (1|{term})" for term in self.terms)
        if self.all_terms:
            options["variance_ratio"] = {term: RATIOS[term] for term in self.all_terms}
        options |= {"hard_to_change": "w", "whole_plots": self.sizes} if self.sizes else {}
        options |= {"prior_var": 5.0} if "prior" in has else {}
        options |= {"where": f"w + {x} <= 3.5"} if "where" in has else {}
        options |= {"limit": f"sum(0.1 * w + {x}) <= {self.budget}"} if "limit" in has else {}
        options |= {"max_replicates": 1 if self.blocks else 2} if "cap" in has else {}
        options |= {"max_runs": self.runs} if "max runs" in has else {}
        options |= {"done": self.table(self.made)} if "done" in has else {}
        if self.criterion == "c":
            options["at"] = f"w=1,x={self.raw(2)}"
            if self.fixed_day:
                options["at"] += ",day=1"
        options |= {"predict": self.table(self.grid())} if self.criterion == "I" else {}
        return model, options | {"criterion": self.criterion, "noise_var": 1.5, "prove": "prove" in has}

    def table(self, runs):
        frame = pd.DataFrame(runs, columns=["w", "x", "day", "cook", "whole_plot"]).assign(x=self.raw(runs[:, 1]))
        columns = ["w", "x", *self.blocks]
        if self.sizes:
            columns.append("whole_plot")
        return frame[columns]

    def grid(self):
        return np.array([[*row, 0, 0, 0][:5] for row in itertools.product(*self.levels.values())], dtype=float)

    def gradients(self, runs, slopes):
        """Return the predictor and its gradient. A line is in coded units, to which `transform` takes raw ones."""
        w, x, day = runs[..., 0], runs[..., 1], runs[..., 2]
        if "nonlinear" in self.has:
            decay = np.exp(-slopes[2] * x)
            return slopes[0] + slopes[1] * w + decay, np.stack([w**0, w, -x * decay], axis=-1)
        columns = [w**0, w, x]
        if not self.is_guessed:
            columns.append(x * x)
        if self.fixed_day:
            columns.append(day)
        return -slopes[0] + slopes[1] * w + slopes[2] * x, np.stack(columns, axis=-1)

    def transform(self, size):
        """Return T, for which the model's own rows are the coded ones times T."""
        T = np.eye(size)
        if "nonlinear" not in self.has:
            T[[0, 2], 2] = self.offset, self.step
            if not self.is_guessed:
                T[[0, 2, 3], 3] = self.offset**2, 2 * self.offset * self.step, self.step**2
        return T

    def values(self, plans):
        """Return the value of each plan. A plan has a row of w, x, day, cook and whole plot for each run."""
        runs = np.concatenate([plans, np.broadcast_to(self.made, (len(plans), *self.made.shape))], axis=1)
        labels = {"day": runs[..., 2], "cook": runs[..., 3], "day:cook": 2 * runs[..., 2] + runs[..., 3]}
        labels["whole_plot"] = runs[..., 4]
        shared = 0.0  # This is the covariance that runs have because they are in one group.
        for term in self.all_terms:
            in_one_group = labels[term][:, :, None] == labels[term][:, None]
            shared += np.where(in_one_group, RATIOS[term], 0.0)
        points = np.array([[1, 2, 1, 0, 0]]) if self.criterion == "c" else self.grid()
        found = []
        for slopes in self.slopes if self.is_guessed else self.slopes[:1]:
            eta, X = self.gradients(runs, slopes)
            is_poisson = "family" in self.has
            variances = np.exp(-eta) if is_poisson else np.ones_like(eta)
            V = shared + np.eye(runs.shape[1]) * variances[:, None]
            inverse = np.linalg.inv(self.transform(X.shape[2]))
            M = X.mT @ np.linalg.solve(V, X) / 1.5
            if "prior" in self.has:
                M += inverse.T @ inverse / 5
            eta, G = self.gradients(points, slopes)
            mean_slopes = np.exp(eta) if is_poisson else 1.0
            K = inverse.T if self.criterion in "AD" else G.T * mean_slopes / np.sqrt(len(G))
            spectrum, vectors = np.linalg.eigh(M)
            least_seen = 0.0 if "prior" in self.has else 1e-13 * spectrum[:, -1:]
            seen = spectrum > least_seen
            parts = np.sum((vectors.mT @ K) ** 2, axis=2)
            value = np.sum(np.where(seen, parts, 0) / np.where(seen, spectrum, 1), axis=1)
            if self.criterion == "D":
                value = np.exp((2 * np.linalg.slogdet(K)[1] - np.log(np.where(seen, spectrum, 1)).sum(axis=1)) / len(K))
            rounding = 1e-14 * parts.sum(axis=1) if self.criterion == "c" else 0.0
            is_missed = np.sum(parts, axis=1, where=~seen) > rounding
            found.append(np.where(is_missed, np.inf, value))
        return np.exp(np.log(found).mean(axis=0)) if self.criterion == "D" else np.mean(found, axis=0)

    def allows(self, plans):
        has = self.has
        allowed = ("where" not in has) | (plans[..., 0] + plans[..., 1] <= 3.5 + 1e-9).all(axis=1)
        allowed &= ("limit" not in has) | (np.sum(0.1 * plans[..., 0] + plans[..., 1], axis=1) <= self.budget + 1e-9)
        if "cap" in has:
            copies = (plans[:, :, None, :4] == plans[:, None, :, :4]).all(axis=3).sum(axis=2)
            # A run made closes every candidate with its setting of the model's columns.
            columns = 3 if self.fixed_day else 2
            before = (plans[:, :, None, :columns] == self.made[:, :columns]).all(axis=3).sum(axis=2)
            allowed &= (copies + before <= (1 if self.blocks else 2)).all(axis=1)
        for column in range(2, 2 + len(self.blocks)):
            difference = np.abs(np.sum(2 * plans[..., column] - 1, axis=1))
            allowed &= difference <= (2 if self.sizes == [2, 2, 2] else 1)
        return allowed

    def all_plans(self):
        """Give arrays of all the plans on three levels of x."""
        grid = self.grid()
        if not self.sizes:
            for runs in range(1 if "max runs" in self.has else self.runs, self.runs + 1):
                yield grid[np.array(list(itertools.combinations_with_replacement(range(len(grid)), runs)))]
            return
        groups = pd.DataFrame(grid).groupby([0, 2, 3]).indices.values()
        choices = []
        for size, count in Counter(self.sizes).items():
            own = [plot for group in groups for plot in itertools.combinations_with_replacement(group, size)]
            choices.append([sum(chosen, ()) for chosen in itertools.combinations_with_replacement(own, count)])
        plans = grid[np.array([sum(parts, ()) for parts in itertools.product(*choices)])]
        plans[:, :, 4] = np.repeat(np.arange(len(self.sizes)), self.sizes)
        yield plans

    def best(self):
        allowed = (plans[self.allows(plans)] for plans in self.all_plans())
        return min((self.values(plans).min() for plans in allowed if len(plans)), default=np.inf)

    def read(self, sheet):
        frame = sheet.astype(float).reindex(columns=["w", "x", "day", "cook", "whole_plot"], fill_value=0.0)
        return frame.assign(x=(frame.x - self.offset) / self.step).to_numpy()[None]


@contextlib.contextmanager
def surroundings(case):
    """Shorten the searches, and take the paths that only large requests take by themselves."""
    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        stack.enter_context(mock.patch("aopt.exact.proof.split_plot_bound._MOST_STEPS", 40))
        stack.enter_context(mock.patch.multiple(tuning, ANNEALING_WORK=3e7, WORK_BUDGET=1e8))
        if "unlisted plots" in case.has:
            stack.enter_context(mock.patch.object(whole_plots, "_MOST_ENTRIES", 0))
        if "unlisted" in case.has and not case.is_guessed:
            for module in (planning, evaluation):
                sampled = mock.patch.object(module, "load_experiment", lambda _, *request: load_sample(*request))
                stack.enter_context(sampled)
        yield


def check(seed):
    """Return how the case ended. An untrue answer fails an assertion."""
    case = Case(seed)
    model, options = case.request()
    if "prove" in case.has:  # On the fine grid of a continuous factor, a whole proof can take hours.
        options["time_limit"] = 1.0
    with surroundings(case):
        try:
            result = design(None, model, runs=None if "max runs" in case.has else case.runs, **options)
        except aopt.InputError as error:
            if " does not work with " in str(error):
                return "refused by the table"
            if case.best() == np.inf:
                return "no plan exists"
            assert "was found" in str(error), error
            return "a plan was missed"
        plan = case.read(result.sheet)
        best = case.best()
        assert case.allows(plan)[0]
        assert not case.sizes or (result.sheet.groupby("whole_plot")[["w", *case.blocks]].nunique() == 1).all(axis=None)
        assert abs(result.value / case.values(plan)[0] - 1) < 1e-6
        assert result.lower_bound <= min(best, result.value) * (1 + 1e-6)
        scored = evaluate(result.sheet, None, model, **options)
        assert abs(scored.value / result.value - 1) < 1e-6
        assert scored.lower_bound <= min(best, result.value) * (1 + 1e-6)
        assert scored._findings.outside == 0
    return "proven optimal" if result.optimal else "best" if result.value <= best * (1 + 1e-6) else "short of the best"


if __name__ == "__main__":
    endings = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2])):
        try:
            ending = check(seed)
        except Exception as error:
            ending = "FAULT"
            print(seed, repr(error)[:200], error.__traceback__.tb_next.tb_lineno, flush=True)
        endings[ending] += 1
        if ending in ("FAULT", "a plan was missed", "short of the best"):
            print(seed, ending, Case(seed).criterion, Case(seed).sizes, sorted(Case(seed).has), flush=True)
    print(dict(endings))
