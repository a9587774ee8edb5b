import time


def double(x):
    time.sleep(0.05)
    if x <= 0:
        raise ValueError("x must be positive")
    return 2 * x
