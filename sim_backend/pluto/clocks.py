"""The AD9363's fractional-N synthesisers, and how they round a carrier or a sample rate."""

from typing import NamedTuple

_RF_MODULUS, _BASEBAND_MODULUS = 8_388_593, 2_088_960
_LEAST_VCO_HZ = 6_000_000_000
_MOST_BBPLL_HZ = 1_430_143_000
_LEAST_ADC_HZ, _MOST_ADC_HZ, _MOST_DAC_HZ = 25_000_000, 640_000_000, 320_000_000


class ClockChain(NamedTuple):
    """The sample rate that was asked for, and two clocks as multiples of it."""

    asked_hz: int
    bbpll_ratio: int
    dac_ratio: int

    def bbpll_hz(self, reference_hz: int) -> int:
        return _locked_hz(self.asked_hz * self.bbpll_ratio, reference_hz, _BASEBAND_MODULUS)

    def rate_hz(self, reference_hz: int) -> int:
        """Each divider rounds down, so a rate often reads 1 Hz low."""
        return self.bbpll_hz(reference_hz) // self.bbpll_ratio


def clock_chain(rate_hz: int, fir_factor: int) -> ClockChain:
    """Raises ValueError if no half-band filters bring the ADC's clock within its range."""
    for half_bands in (8, 12, 6, 4, 3, 2, 1):
        adc_ratio = fir_factor * half_bands
        adc_hz = rate_hz * adc_ratio
        halved = adc_hz > _MOST_DAC_HZ
        if _LEAST_ADC_HZ <= adc_hz <= _MOST_ADC_HZ and not (halved and half_bands % 2):
            divider = max(2**n for n in range(1, 7) if adc_hz * 2**n <= _MOST_BBPLL_HZ)
            return ClockChain(rate_hz, adc_ratio * divider, adc_ratio // (1 + halved))
    raise ValueError(rate_hz)


def carrier_hz(asked_hz: int, reference_hz: int) -> int:
    """The kernel keeps carriers in steps of 2 Hz, and doubles the reference for them."""
    divider, even_hz = 2, asked_hz // 2 * 2
    while even_hz * divider <= _LEAST_VCO_HZ:
        divider *= 2
    return _locked_hz(even_hz * divider, 2 * reference_hz, _RF_MODULUS) // divider // 2 * 2


def _locked_hz(wanted_hz: int, reference_hz: int, modulus: int) -> int:
    steps = (wanted_hz * modulus + reference_hz // 2) // reference_hz
    return steps * reference_hz // modulus
