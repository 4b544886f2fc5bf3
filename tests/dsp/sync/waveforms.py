"""802.11 and LTE signals built from the standards' definitions, and a channel for them."""

import numpy as np

WIFI_RATE_HZ, LTE_RATE_HZ = 20e6, 1.92e6
LTE_HALF_FRAME, LTE_PSS_START = 9600, 832

_WIFI_CARRIERS = np.r_[-26:0, 1:27]
_SHORT = "+-+--+--++++"
_LONG = "++--++-+-++++++--++-+-++++" + "+--++-+-+-----++--+-+-++++"


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def qpsk(rng, count):
    return np.exp(0.5j * np.pi * (rng.integers(4, size=count) + 0.5))


def ofdm(values, carriers, size, prefix=0):
    """One symbol, in which each carrier has power `|value|^2 / size`."""
    spectrum = np.zeros(size, complex)
    spectrum[carriers] = values
    return np.pad(np.fft.ifft(spectrum, norm="ortho"), (prefix, 0), "wrap")


def _signs(text):
    return np.array([1 if sign == "+" else -1 for sign in text])


def _short_training(prefix):
    values = np.sqrt(13 / 6) * (1 + 1j) * _signs(_SHORT)
    return ofdm(values, np.r_[-24:0:4, 4:25:4], 64, prefix)


def wifi_preamble():
    return np.r_[_short_training(96), ofdm(_signs(_LONG), _WIFI_CARRIERS, 64, 96)]


def wifi_packet(rng, symbols=8, high_throughput=False):
    """802.11a, or 802.11n with its second pair of training fields."""
    data = [ofdm(qpsk(rng, 52), _WIFI_CARRIERS, 64, 16) for _ in range(symbols)]
    if high_throughput:
        long = ofdm(np.r_[1, 1, _signs(_LONG), -1, -1], np.r_[-28:0, 1:29], 64, 16)
        data[3:3] = [_short_training(16), long]
    return np.concatenate([wifi_preamble(), *data])


def _zadoff_chu(root):
    n = np.delete(np.arange(63), 31)
    return np.exp(-1j * np.pi * root * n * (n + 1) / 63)


def lte_pss(root, size=128):
    return ofdm(_zadoff_chu(root), np.r_[-31:0, 1:32], size)


def lte_downlink(rng, root, half_frames, load=1.0, size=128, width=72):
    """Traffic on `width` carriers, reference signals, and a PSS every 5 ms."""
    carriers = np.r_[-width // 2 : 0, 1 : width // 2 + 1]
    symbols = []
    for index in range(70 * half_frames):
        values = qpsk(rng, width) * np.repeat(rng.random(width // 12) < load, 12)
        if index % 7 in (0, 4):
            values[index % 7 // 4 * 3 :: 6] = qpsk(rng, width // 6)
        if index % 70 in (5, 6):
            sync = _zadoff_chu(root) if index % 70 == 6 else rng.choice([-1, 1], 62)
            values[np.abs(carriers) <= 36] = np.pad(sync, 5)
        symbols.append(ofdm(values, carriers, size, (9 + (index % 7 == 0)) * size // 128))
    return np.concatenate(symbols)


def through(samples, paths, cycles_per_sample=0.0):
    """Paths `{delay: gain}`, circular in time, then a carrier offset."""
    frequencies = np.fft.fftfreq(len(samples))
    response = sum(g * np.exp(-2j * np.pi * frequencies * delay) for delay, g in paths.items())
    rotation = np.exp(2j * np.pi * cycles_per_sample * np.arange(len(samples)))
    return np.fft.ifft(np.fft.fft(samples) * response) * rotation
