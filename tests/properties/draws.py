"""Draw small models as plain descriptions, and say each one in semcvx's public words."""

from functools import reduce
from itertools import permutations
from operator import add

import numpy as np

import semcvx as sc

from . import users_terms
from .oracle import Case, Part, finite

LINEAR = [Part("Linear")]
PLAIN = {"LeastSquares", "GroupLasso"}


def problem_of(case):
    def build(part):
        made = (getattr(users_terms, part.name, None) or getattr(sc, part.name))(**part.options)
        made = made if part.times == 1 else part.times * made
        return made if part.on is None else made.on(part.on)

    model = sc.SEM(
        {name: reduce(add, map(build, parts)) for name, parts in case.kernels.items()},
        loss=build(case.loss),
        penalty=reduce(add, map(build, case.penalty)),
        constraints=[build(part) for part in case.constraints],
        standardize=case.standardize,
        intercept=case.intercept,
        lags=case.lags,
        inputs=sc.Linear() if case.input_degree == 1 else sc.Polynomial(case.input_degree),
    )
    return model.problem(case.Y, case.X or None, conditions=case.conditions)


def describe(case):
    def words(parts):
        return " + ".join(
            f"{times:g} * " * (times != 1)
            + f"{name}({', '.join(f'{k}={_short(v)}' for k, v in options.items())})"
            + f".on({on!r})" * (on is not None)
            for name, options, times, on in parts
        )

    conditions = 1 if case.conditions is None else len(set(case.conditions))
    return "\n".join(
        [
            *(f"kernel {name}: {words(parts)}" for name, parts in case.kernels.items()),
            f"loss: {words([case.loss])}",
            f"penalty: {words(case.penalty)}",
            f"constraints: {words(case.constraints) or None}",
            f"standardize={case.standardize}, intercept={case.intercept}, lags={case.lags}, "
            f"{conditions} condition(s), {len(case.X)} input(s) of degree {case.input_degree}",
            f"{len(case.Y)} samples with deviations {', '.join(f'{s:.0e}' for s in case.Y.std(0))}",
        ]
    )


def _short(value):
    if not isinstance(value, np.ndarray):
        return value
    return value.tolist() if value.ndim == 2 else f"<{np.sum(value == 0)} zeros>"


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def draw(rng):
    M, N = int(rng.integers(24, 37)), pick(rng, 3, 3, 4)
    lags = pick(rng, *[(0,)] * 8, (0, 1), (1,), (0, 2))
    count = pick(rng, 1, 1, 1, 1, 1, 2, 2, 3)
    kernels = _kernels(rng, several=len(lags) * count <= 2)
    N = 3 if len(lags) * count * len(kernels) > 2 else N
    Y, X = _data(rng, M, N)
    case = Case(
        Y=Y,
        X=X,
        input_degree=pick(rng, 1, 1, 2) if X and count == 1 else 1,
        kernels=kernels,
        penalty=[],
        conditions=rng.permutation(M) % count if count > 1 else None,
        lags=lags,
        standardize=bool(rng.random() < 0.45),
        intercept=bool(rng.random() < 0.75),
    )
    if len(kernels) == 1 or rng.random() < 0.25:
        case.penalty = _penalty(rng, case, None)
    else:
        free = "a" if finite(kernels["a"]) and rng.random() < 0.5 else None
        case.penalty = [p for name in kernels if name != free for p in _penalty(rng, case, name)]
    if rng.random() < 0.2:
        _make_awkward(rng, case)
    case.constraints = _constraints(rng, case)
    case.loss = _loss(rng, case)
    return case


def draw_plain(rng):
    """Draw a group lasso under least squares, which is what most users solve."""
    while True:
        case = draw(rng)
        names = {part.name for part in (case.loss, *case.penalty, *case.constraints)}
        covered = {part.on for part in case.penalty} in ({None}, set(case.kernels))
        if covered and names - {"Ridge", "Forbid", "Sources", "Tiers", "Known"} == PLAIN:
            return case


def _make_awkward(rng, case):
    """Leave no certificate, and shrink one column: short steps then look like convergence."""
    case.standardize, case.Y = False, case.Y / case.Y.std(0)
    case.Y[:, rng.integers(2)] *= pick(rng, 1e-6, 1e-6, 1e-4, 1e-2)
    if rng.random() < 0.6:
        case.kernels = {"a": LINEAR, "b": [_kernel(rng)]}
        case.penalty, case.lags = [Part("GroupLasso", on="b")], (0,)
    else:
        case.penalty = [Part(pick(rng, "NormsWithProx", "HubsWithProx"))]


def _data(rng, M, N):
    X = [rng.normal(size=(M, N)) for _ in range(pick(rng, 0, 0, 1, 1, 2))]
    Y = pick(rng, 1, 0.3, 0.3, 0.01) * rng.standard_t(pick(rng, 4, 50), size=(M, N)) + sum(X) / 2
    Y[:, 0] += rng.normal(size=M)
    for j in range(1, N):
        shape = pick(rng, np.positive, np.negative, np.tanh, np.cos, np.abs)
        Y[:, j] += shape(Y[:, rng.integers(j)])
    Y += pick(rng, 0, 1, 3) * rng.normal(size=N)
    Y = Y.round(1) if rng.random() < 0.15 else Y  # Ties.
    powers = rng.integers(-6, 7, size=N)
    one = np.eye(N)[rng.integers(N)] * pick(rng, -6, -3, 3, 6)
    powers = pick(rng, 0, 0, powers[0], powers, one)
    return Y * 10.0**powers, [x * 10.0 ** rng.integers(-6, 7, size=N) for x in X]


def _kernel(rng):
    degree = pick(rng, 2, 3)
    return pick(
        rng,
        *[Part("Linear")] * 4,
        Part("Polynomial", {"degree": degree}),
        Part("Polynomial", {"degree": degree, "offset": pick(rng, 0.5, 2.0)}),
        Part("Polynomial", {"degree": degree, "explicit": True}),
        Part("Gaussian"),
        Part("Gaussian", pick(rng, {}, {"sigma2": 0.5}, {"sigma2": 4.0})),
        Part("Laplacian", pick(rng, {}, {"scale": 2.0})),
    )


def _kernels(rng, several):
    kind = rng.random()
    if kind < 0.15:
        return {"a": [_kernel(rng)._replace(times=pick(rng, 0.25, 1.0, 4.0)), _kernel(rng)]}
    if kind < 0.45 and several:
        return {"a": pick(rng, LINEAR, [_kernel(rng)]), "b": [_kernel(rng)]}
    return {"a": [_kernel(rng)]}


def _penalty(rng, case, on):
    kernels, N = [k for name, k in case.kernels.items() if on in (None, name)], case.Y.shape[1]
    low_rank = all(map(finite, kernels))
    explicit = all(k == LINEAR or (len(k) == 1 and "explicit" in k[0].options) for k in kernels)
    weights = pick(rng, {}, {"weights": rng.choice([0.1, 0.5, 1, 2, 10], size=(N, N))})
    users = pick(rng, "Norms", "NormsWithProx", "Hubs", "HubsWithProx", "HubsWithDual")
    choices = [
        *[Part("GroupLasso", weights)] * 7,
        Part("Ridge"),
        Part(users),
        Part("NormsWithProx"),
    ]
    if not any("explicit" in part.options for kernel in kernels for part in kernel):
        choices += [Part("FunctionNorm", {"smoothness": pick(rng, 0.1, 1.0, 1.0 - low_rank)})]
    if explicit:
        choices += [Part("Lasso", weights), Part("SparseGroupLasso", {"mix": 0.3})]
    if all(k == LINEAR for k in kernels):
        choices += [Part(pick(rng, "Lopsided", "LopsidedWithProx"))]
    if low_rank and case.conditions is None:
        choices += [Part("Nuclear")] * 2
    parts = [pick(rng, *choices)]
    if rng.random() < 0.3:
        parts += [pick(rng, Part("Ridge"), pick(rng, *choices))._replace(times=pick(rng, 0.1, 2.0))]
    if case.conditions is not None and rng.random() < 0.5:
        alone = low_rank and rng.random() < 0.2
        parts = [*([] if alone else parts), Part("Fusion", times=pick(rng, 0.3, 1.0))]
    return [part._replace(on=on) for part in parts]


def _constraints(rng, case):
    N, kernels, found = case.Y.shape[1], list(case.kernels.values()), []
    # Nothing below rules out a → b, so that edge can be known.
    a, b, *others = rng.permutation(N).tolist()
    pairs = [pair for pair in permutations(range(N), 2) if pair != (a, b)]
    if rng.random() < 0.3:
        forbid = Part("Forbid", {"edges": [pick(rng, *pairs), pick(rng, *pairs)]})
        tiers = Part("Tiers", {"tiers": [[a], [b, others[0]]]})
        found += [pick(rng, forbid, tiers, Part("Sources", {"nodes": [a, others[0]]}))]
    # The leading eigenvectors are defined for one centred kernel, on all the samples.
    leading = case.intercept and case.conditions is None and len(case.lags) == len(kernels) == 1
    if rng.random() < 0.2 and all(finite(k) or (leading and len(k) == 1) for k in kernels):
        found += [Part("Known", {"edges": [(a, b)]})]
    if rng.random() < 0.35 and all(k == LINEAR for k in kernels):
        signs = rng.integers(-1, 2, size=(N, N))
        signs[a, b] = 0
        positive = Part(pick(rng, "Positive", "PositiveWithProx"))
        found += [pick(rng, Part("Sign", {"signs": signs}), positive)]
    if rng.random() < 0.08:
        found += [Part(pick(rng, "Cap", "CapWithProx", "CapWithProx"))]
    return found


def _loss(rng, case):
    M, kind = len(case.Y), rng.random()
    if kind < 0.15:
        return Part("Huber", {"delta": pick(rng, 0.1, 0.5, 2.0)})
    if kind < 0.25:
        extra = pick(rng, "", "WithGradient", "WithGradient", "WithConjugate")
        return Part(f"Expectile{extra}")
    if kind < 0.3:
        return Part("Quantile", {"level": pick(rng, 0.5, 0.8)})
    options = {"forgetting": pick(rng, 0.8, 0.97)} if rng.random() < 0.15 else {}
    if rng.random() < 0.3:
        options["weights"] = rng.uniform(0.2, 3, size=M) * pick(rng, 1, 1, 1e-3, 1e3)
        # Lags, FunctionNorm and the leading eigenvectors could still see a row of weight zero.
        names = {part.name for part in case.penalty + case.constraints}
        spectral = "Known" in names and not all(map(finite, case.kernels.values()))
        if case.lags == (0,) and "FunctionNorm" not in names and not spectral:
            options["weights"][rng.choice(M, size=pick(rng, 0, 1, 4), replace=False)] = 0
    return Part("LeastSquares", options)
