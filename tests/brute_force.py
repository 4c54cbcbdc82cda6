"""An independent answer to small release problems. It shares no code with epiplan: every schedule is simulated."""

import datetime as dt
import itertools

import numpy as np
import pytest

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
HOSPITAL = {
    "compartments": ["H"],
    "flows": [{"from": "I", "to": "H", "rate": "admit * I"}, {"from": "H", "to": "R", "rate": "leave * H"}],
}


class Epidemic:
    def __init__(self, scenario):
        self.model, self.lockdown, self.release = scenario["model"], scenario["lockdown"], scenario["release"]
        levels, self.sheltered = self.run(np.zeros((0, 1)), [], 1500)
        self.peak_day = int(levels[:, 0].argmax())
        self.peak = levels[self.peak_day, 0]
        self.safe_from = next(day for day in range(self.peak_day, 1500) if levels[day, 0] <= self.cap(day))

    def cap(self, day):
        threshold = self.release["threshold"]
        for change in self.release.get("cap_changes", []):
            threshold = change["threshold"] if change["day"] <= day else threshold
        return threshold * self.peak

    def run(self, days, sizes, length):
        """`days` has a row for each batch and a column for each schedule."""
        rates, people, share = dict(self.model["parameters"]), self.model["population"], self.lockdown["fraction"]
        S, E, I, H = (np.full(days.shape[1], float(value)) for value in (people, 0, 1, 0))
        sheltered = people * share / (1 - share) if self.lockdown.get("sheltered") == "outside" else None
        levels = []
        for day in range(length):
            if sheltered is None and I[0] >= 200:
                sheltered = share * S[0]
                S = S - sheltered
            for row, size in zip(days, sizes, strict=True):
                S = S + size * (row == day)
            levels.append(H if self.release.get("compartment") == "H" else I)
            for change in self.model.get("changes", []):
                rates |= change if change["day"] == day else {}
            new, admitted = rates["beta"] * S * I / people, rates.get("admit", 0) * I
            onset = rates["sigma"] * E if "sigma" in rates else new
            S, E, I = S - new, E + new - onset, I + onset - rates["gamma"] * I - admitted
            H = H + admitted - rates.get("leave", 0) * H
        return np.array(levels), sheltered

    def safe(self, days):
        sizes = [batch["share"] * self.sheltered for batch in self.release["batch"]]
        safe = []
        for chunk in np.array_split(days, days.shape[1] // 4000 + 1, axis=1):
            levels, _ = self.run(chunk, sizes, int(days.max(initial=0)) + 500)
            caps = np.array([self.cap(day) for day in range(len(levels))])
            safe.append(np.all((levels <= caps[:, None])[self.safe_from :], axis=0))
        return np.concatenate(safe)

    def allowed(self):
        """Every schedule that the rules allow."""
        rules, batches = self.release, self.release["batch"]
        options = [
            [
                day
                for day in range(max(self.safe_from + 1, batch.get("earliest", 0)), rules["latest"] + 1)
                if day <= batch.get("latest", day)
                and WEEKDAYS[(self.model["start_date"] + dt.timedelta(day)).weekday()]
                in rules.get("weekdays", WEEKDAYS)
                and not any(first <= day <= last for first, last in rules.get("blackout", []))
            ]
            for batch in batches
        ]
        days = np.array(list(itertools.product(*options)), dtype=int).reshape(-1, len(batches)).T
        keep = np.all(np.diff(np.sort(days, axis=0), axis=0) >= rules.get("min_gap", 0), axis=0)
        if rules.get("order", "given") == "given":
            keep &= np.all(np.diff(days, axis=0) >= 0, axis=0)
        for index, batch in enumerate(batches):
            for name in batch.get("after", []):
                keep &= days[[other["name"] for other in batches].index(name)] <= days[index]
        return days[:, keep]

    def best(self, condition=None):
        """The least objective, or None if no schedule is safe."""
        days = self.allowed()
        days = days[:, condition(*days)] if condition else days
        weights = np.array([batch["weight"] for batch in self.release["batch"]])
        costs = days.max(axis=0) if self.release.get("objective") == "last-day" else weights @ days
        order = np.argsort(costs, kind="stable")
        for chunk in np.array_split(order, len(order) // 3000 + 1):
            if len(chunk) and (safe := self.safe(days[:, chunk])).any():
                return costs[chunk][safe].min()
        return None


def random_scenario(seed, *, rules):
    """A quick epidemic with two or three batches, all due within a few weeks of the first safe day."""
    rng = np.random.default_rng(seed)

    def chance(probability):
        return rules and rng.random() < probability

    gamma = rng.uniform(0.1, 0.25)
    parameters = {"beta": gamma * rng.uniform(3.5, 5), "gamma": gamma}
    model = {"name": "sir", "population": 1e6, "parameters": parameters, "start_date": dt.date(2020, 3, 1)}
    count = int(rng.integers(2, 4))
    shares = rng.dirichlet(np.full(count, 4)) if rng.random() < 0.8 else np.full(count, 1 / count)
    weights = rng.integers(1, 9, count) * rng.choice([1, 1, 0.37]) if len(set(shares)) > 1 else np.ones(count)
    batches = [{"name": "abc"[k], "share": shares[k], "weight": float(weights[k])} for k in range(count)]
    release = {"threshold": rng.uniform(0.45, 1.05), "batch": batches}
    lockdown = {"fraction": rng.uniform(0.3, 0.5)}
    if chance(0.25):
        model["name"], parameters["sigma"] = "seir", rng.uniform(0.3, 0.6)
    if chance(0.15):
        model |= HOSPITAL
        parameters |= {"admit": 0.01, "leave": rng.uniform(0.15, 0.4)}
        release["compartment"] = "H"
    if chance(0.15):
        lockdown["sheltered"], parameters["beta"] = "outside", parameters["beta"] * 0.6
    scenario = {"model": model, "lockdown": lockdown, "release": release}
    start = Epidemic(scenario).safe_from

    def soon(low, high):
        return start + int(rng.integers(low, high))

    release["latest"] = start + (42 if count == 3 else 90)
    optional = {
        "order": (0.6, "free"),
        "objective": (0.25, "last-day"),
        "min_gap": (0.3, int(rng.integers(1, 9))),
        "weekdays": (0.3, [str(day) for day in rng.choice(WEEKDAYS, 3, replace=False)]),
        "blackout": (0.3, [[first := soon(0, 25), first + int(rng.integers(0, 10))]]),
        "cap_changes": (0.3, [{"day": soon(3, 50), "threshold": release["threshold"] * rng.uniform(0.7, 1.3)}]),
    }
    release |= {key: value for key, (probability, value) in optional.items() if chance(probability)}
    if chance(0.35):
        change = {"day": soon(2, 35), "beta": parameters["beta"] * rng.uniform(0.7, 1.35)}
        model["changes"] = [change, {"day": change["day"] + 20, "beta": parameters["beta"], "gamma": gamma * 1.05}]
    for index, batch in enumerate(batches):
        batch |= {"earliest": soon(0, 25)} if chance(0.15) else {}
        batch |= {"latest": soon(3, 40)} if chance(0.15) else {}
        batch |= {"after": ["a"]} if index and chance(0.2) else {}
    return scenario


def assert_best(plan, best):
    if best is None:
        assert (plan.status, plan.days) == ("infeasible", None)
    else:
        assert plan.status == "optimal"
        assert plan.objective == plan.bound == pytest.approx(best)
