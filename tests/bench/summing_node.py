"""A user's program for either end of a bench: `python -m tests.bench.summing_node ID --set=...`."""

import json
import sys

import airsum
from tests.sdr.sums.small import arrays, nmse_db

ROUNDS = 3

if __name__ == "__main__":
    ap, settings = int(sys.argv[1]), [each.removeprefix("--set=") for each in sys.argv[2:]]
    rounds = [arrays(number, frames=12) for number in range(ROUNDS)]
    if ap:
        with airsum.open_ap(ap, "lab.yaml", settings) as node:
            print(json.dumps([node.send(given[ap - 1]) for given in rounds]))
    else:
        with airsum.open_cpu("lab.yaml", settings) as cpu:
            sums = [(cpu.receive(), given) for given in rounds]
        print(json.dumps([[s.contributors, nmse_db(s, given), s.error_db] for s, given in sums]))
