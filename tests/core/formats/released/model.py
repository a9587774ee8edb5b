import numpy as np


def decay(k, load):
    y = load[:, None] * np.exp(-k[:, None] * np.array([0, 0.5, 1, 2]))
    return {"y": y, "last": y[:, -1]}
