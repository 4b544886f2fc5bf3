"""Train a classifier of handwritten digits by federated averaging, with the sums made over the air.

Each AP holds mostly two or three of the ten digits. The data are the UCI set of Alpaydin and Kaynak
that scikit-learn ships, so this needs `pip install scikit-learn`. It takes about a minute.
"""

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_digits

import airsum

APS, ROUNDS, HIDDEN = 16, 40, 400  # The 30,010 weights just fill one frame.

rng = np.random.default_rng(1)
images, labels = load_digits(return_X_y=True)
images = images / 16 - 0.3
test, train = np.split(rng.permutation(len(labels)), [450])
shares = rng.dirichlet([0.2] * APS, size=10)
owners = np.array([rng.choice(APS, p=shares[label]) for label in labels[train]])
holdings = [train[owners == ap] for ap in range(APS)]
first_weights = rng.standard_normal(65 * HIDDEN + (HIDDEN + 1) * 10) / 16


def predict(weights, rows):
    """A network with one hidden layer. It also gives what the gradient needs."""
    inner, outer = weights[: 65 * HIDDEN].reshape(65, -1), weights[65 * HIDDEN :].reshape(-1, 10)
    inputs = np.c_[images[rows], np.ones(len(rows))]
    hidden = np.c_[np.maximum(inputs @ inner, 0), np.ones(len(rows))]
    return hidden @ outer, inputs, hidden, outer


def update(weights, rows):
    """What an AP sends: five steps of gradient descent, weighted by its share of the data."""
    own = weights.copy()
    for _ in range(5 * bool(len(rows))):
        scores, inputs, hidden, outer = predict(own, rows)
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        slope = (odds / odds.sum(axis=1, keepdims=True) - np.eye(10)[labels[rows]]) / len(rows)
        inner_slope = inputs.T @ (slope @ outer.T * (hidden > 0))[:, :-1]
        own -= 0.2 * np.r_[inner_slope.ravel(), (hidden.T @ slope).ravel()]
    return (own - weights) * len(rows) / len(train)


def learn(add):
    """`add` gives the sum of the updates and its air time. This gives the times and accuracies."""
    weights, times_s, accuracies = first_weights.copy(), [], []
    for _ in range(ROUNDS):
        total, air_time_s = add([update(weights, rows) for rows in holdings])
        weights += total
        times_s.append(air_time_s)
        accuracies.append(np.mean(predict(weights, test)[0].argmax(axis=1) == labels[test]))
    return np.cumsum(times_s), 100 * np.array(accuracies)


sums = []
with airsum.open_simulation("sim-b210") as air:

    def over_the_air(updates):
        sums.append(air.sum(updates))
        return sums[-1].sum, sums[-1].air_time_s

    curves = {"over the air": learn(over_the_air)}

frame_s = min(each.air_time_s for each in sums)
error_db = np.median([each.error_db for each in sums])
curves["exact sums, a frame each"] = learn(lambda updates: (sum(updates), frame_s))

# A digital AP has the air to itself, at Shannon's limit for radios whose error is -30 dB.
bits_per_s = len(first_weights) / 2 * np.log2(1 + 10**3) / frame_s


def in_turns(updates, step):
    """Each AP rounds at random, to `step` times its RMS value, and codes that at its entropy."""
    total, bits = 0, 0
    for values in filter(np.any, updates):
        unit = step * np.sqrt(np.mean(values**2))
        rounded = np.floor(values / unit + rng.random(len(values)))
        counts = np.unique(rounded, return_counts=True)[1]
        total, bits = total + unit * rounded, bits - counts @ np.log2(counts / len(values))
    return total, bits / bits_per_s


as_exact = np.sqrt(6 * 10 ** (error_db / 10))
curves["digital turns, as exact as the air"] = learn(lambda updates: in_turns(updates, as_exact))
curves["digital turns, very coarse"] = learn(lambda updates: in_turns(updates, 16))

print(f"The sums over the air had a median NMSE of {error_db:.1f} dB, by the CPU's estimate.")
figure = Figure((7, 4), layout="constrained")
axes = figure.add_subplot(xlabel="Air time (s)", ylabel="Test accuracy (%)", xscale="log")
axes.set(title=f"Federated averaging on {APS} simulated APs", ylim=(50, 100))
for (name, (times_s, accuracies)), style in zip(
    curves.items(), ["-", "k:", "--", "-."], strict=True
):
    axes.plot(times_s, accuracies, style, label=name)
    good = (
        f"90% after {times_s[accuracies >= 90][0]:.2f} s" if accuracies.max() >= 90 else "never 90%"
    )
    print(f"{name}: {good}, and {accuracies[-1]:.1f}% after {times_s[-1]:.2f} s")
axes.grid(alpha=0.3)
axes.legend(loc="lower right")
figure.savefig("federated.png")
print("Wrote federated.png")
