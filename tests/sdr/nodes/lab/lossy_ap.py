"""`sdr.run_ap` on a network that loses, delays and repeats a tenth of the messages each way."""

import random
import runpy

from sdr.control.zmq.link import NetworkLink

rng = random.Random(1)


def weather():
    held = []

    def through(messages):
        for message in messages:
            (calls,) = rng.choices([[0], [], [6], [0, 9]], weights=[7, 1, 1, 1])
            held.extend([wait, message] for wait in calls)
        due = [message for wait, message in held if wait == 0]
        held[:] = [[wait - 1, message] for wait, message in held if wait]
        return due

    return through


if __name__ == "__main__":
    send, poll, up, down = NetworkLink.send, NetworkLink.poll, weather(), weather()
    NetworkLink.send = lambda link, message: [send(link, each) for each in up([message])]
    NetworkLink.poll = lambda link: down(poll(link))
    runpy.run_module("sdr.run_ap", run_name="__main__")
