"""From `radio.address` to UHD's device arguments."""

import re

from sdr.errors import InputError
from sdr.identity import Node

_NETWORK = re.compile(r"(addr|resource)\d*")
_MANAGEMENT = re.compile(r"mgmt_addr\d*")
_LABEL = re.compile(r"(serial|name)\d*")
# UHD's default of 16 USB transfers each way holds only 4 ms of our short packets, or one burst.
_USB_BUFFERS = {"num_recv_frames": "256", "num_send_frames": "64"}


def device_arguments(address: str, node: Node) -> dict[str, str]:
    """Refuses an address with which UHD would broadcast, or take the first device that it finds."""
    key = f"{node.section}.radio.address"
    remedy = (
        f"set {key} to type=b200,serial=SERIAL for USB, or to addr=IP_ADDRESS for Ethernet "
        "(uhd_find_devices lists both)"
    )
    if not address.strip():
        raise InputError(f"{node.named}'s USRP has no address; {remedy}")
    arguments = {}
    for pair in filter(str.strip, address.split(",")):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals and value) or "=" in value:
            raise InputError(
                f"{node.named}'s address has {pair.strip()!r}, not KEY=VALUE; {remedy}"
            )
        arguments[name.lower()] = value
    # Without a type, UHD also searches for models that ignore mgmt_addr, and that broadcasts.
    managed = "type" in arguments and any(map(_MANAGEMENT.fullmatch, arguments))
    if managed or any(map(_NETWORK.fullmatch, arguments)):
        return arguments
    if not any(map(_LABEL.fullmatch, arguments)):
        raise InputError(f"{node.named}'s address {address!r} could match any USRP; {remedy}")
    if arguments.setdefault("type", "b200") != "b200":
        raise InputError(
            f"{node.named}'s address {address!r} would make UHD search the network; {remedy}"
        )
    return _USB_BUFFERS | arguments
