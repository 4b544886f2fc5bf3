"""What a Pluto shows of itself: its devices, their attributes, and their values at power-up."""

from collections.abc import Iterable
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
SIDES = {ADC: "INPUT", DAC: "OUTPUT"}
OSCILLATORS = {ADC: "OUTPUT altvoltage0", DAC: "OUTPUT altvoltage1"}
_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}
# libiio validates the description against the grammar that comes with it.
_GRAMMAR = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (context-attribute*, device*)>
<!ATTLIST context name CDATA #REQUIRED>
<!ELEMENT context-attribute EMPTY>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device (attribute | debug-attribute | buffer-attribute | channel)*>
<!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>
<!ELEMENT channel (scan-element?, attribute*)>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT scan-element EMPTY>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY>
<!ATTLIST attribute name CDATA #REQUIRED>
<!ELEMENT debug-attribute EMPTY>
<!ATTLIST debug-attribute name CDATA #REQUIRED>
<!ELEMENT buffer-attribute EMPTY>
<!ATTLIST buffer-attribute name CDATA #REQUIRED>]>"""


class Key(NamedTuple):
    device: str
    place: str
    """As IIOD spells it: `INPUT voltage0`, `OUTPUT altvoltage1`, `DEBUG`, `BUFFER`, or empty."""
    name: str


def at_power_up(channels: int) -> dict[Key, str]:
    """Every attribute's first value. An empty one is computed each time that it is read."""
    places = {
        (PHY, ""): {
            "calib_mode": "auto",
            "ensm_mode": "fdd",
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            "tx_path_rates": "",
            "xo_correction": "39999871",
            "xo_correction_available": "[39991872 1 40007870]",
        },
        (PHY, "DEBUG"): {"loopback": "0", "bist_tone": "0", "bist_prbs": "0"},
        (PHY, "INPUT out"): {"voltage_filter_fir_en": "0"},
        (ADC, "DEBUG"): {"direct_reg_access": ""},
        (DAC, "DEBUG"): {"direct_reg_access": ""},
        (ADC, "BUFFER"): {"data_available": ""},
    }
    for core, frequency in ((ADC, "2400000000"), (DAC, "2450000000")):
        places[PHY, OSCILLATORS[core]] = {
            "frequency": frequency,
            "frequency_available": "[325000000 1 3800000000]",
            "powerdown": "0",
        }
    rate = {"sampling_frequency": ""}
    for index in range(channels):
        places[PHY, f"INPUT voltage{index}"] = rate | {
            "bb_dc_offset_tracking_en": "1",
            "rf_dc_offset_tracking_en": "1",
            "gain_control_mode": "slow_attack",
            "hardwaregain": "71.000000 dB",
            "hardwaregain_available": "",
            "quadrature_tracking_en": "1",
            "rf_bandwidth": "18000000",
        }
        places[PHY, f"OUTPUT voltage{index}"] = rate | {
            "hardwaregain": "-10.000000 dB",
            "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
            "rf_bandwidth": "18000000",
        }
    uncorrected = {"calibscale": "1.000000", "calibphase": "0.000000"}
    for index in range(2 * channels):
        for core, side in SIDES.items():
            places[core, f"{side} voltage{index}"] = rate | uncorrected
    for index in range(4 * channels):  # two tones on I, then two on Q
        places[DAC, f"OUTPUT altvoltage{index}"] = {
            "raw": "1",
            "scale": "0.000000",
            "frequency": "9279985",
            "phase": "90000" if index % 4 < 2 else "0",
        }
    return {Key(*at, name): value for at, names in places.items() for name, value in names.items()}


def describe(keys: Iterable[Key], serial: str, firmware: str) -> bytes:
    context = Element("context", name="network")
    about = {"hw_model": "emulated Pluto", "hw_serial": serial, "fw_version": firmware}
    for name, value in about.items():
        SubElement(context, "context-attribute", name=name, value=value)
    nodes = {(d, ""): SubElement(context, "device", id=d, name=n) for d, n in _NAMES.items()}
    for device, place, name in keys:
        if place in ("DEBUG", "BUFFER"):
            SubElement(nodes[device, ""], f"{place.lower()}-attribute", name=name)
            continue
        if (device, place) not in nodes:
            direction, channel = place.split()
            node = SubElement(nodes[device, ""], "channel", id=channel, type=direction.lower())
            if device != PHY and channel.startswith("voltage"):
                SubElement(node, "scan-element", index=channel[-1], format=_FORMATS[device])
            elif device == DAC:
                tone = int(channel[-1])
                node.set("name", f"TX{tone // 4 + 1}_{'IQ'[tone // 2 % 2]}_F{tone % 2 + 1}")
            nodes[device, place] = node
        SubElement(nodes[device, place], "attribute", name=name)
    return _GRAMMAR.encode() + tostring(context)
