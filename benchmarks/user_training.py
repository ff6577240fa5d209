"""Time training of the networks in user_networks.py, on PTB-XL: ecgdl against plain Keras on each back end.

    python benchmarks/user_training.py [--data DIR] [--networks Depthwise UNet] [--seconds 2.5 10] [--leads 1 12]

The method is that of training.py. `--steps 3 --rounds 1` makes a quick run. Run it on an otherwise idle machine.
"""

import argparse
import itertools
import statistics
import warnings
from pathlib import Path

from training import PLAIN_WAYS, Timing, best_plain, print_costs, race
from training_runs import Job

from ecgdl._support.machine import this_machine
from ecgdl._support.paths import data_root

NETWORKS_FILE = Path(__file__).resolve().with_name("user_networks.py")
NETWORKS = ["Depthwise", "Grouped", "Dilated", "Transformer", "Recurrent", "StateSpace", "UNet"]
WAYS = PLAIN_WAYS | {"PyTorch": {"KERAS_BACKEND": "torch"}}


def print_speeds(races: dict[str, dict[str, Timing]], ways: list[str]) -> None:
    print(f"| Segments a second | {' | '.join(ways)} | ecgdl | Over the best plain way |")
    print("|---|" + "--:|" * (len(ways) + 2))
    ratios = []
    for name, timings in races.items():
        ratios.append(timings["ecgdl"].segments_per_s / best_plain(timings).segments_per_s)
        speeds = " | ".join(f"{each.segments_per_s:,.0f}" for each in timings.values())
        print(f"| {name} | {speeds} | {ratios[-1]:.2f} |")
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=data_root())
    parser.add_argument("--networks", nargs="+", default=NETWORKS, choices=NETWORKS)
    parser.add_argument("--seconds", nargs="+", type=float, default=[2.5], help="of a segment, at 100 Hz; at most 10")
    parser.add_argument("--leads", nargs="+", type=int, default=[12], choices=[1, 12])
    parser.add_argument("--steps", type=int, default=12, help="of an epoch")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--ways", nargs="+", default=list(WAYS), choices=list(WAYS), help="of plain Keras")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    ways, races = {way: WAYS[way] for way in options.ways}, {}
    for network, seconds, leads in itertools.product(options.networks, options.seconds, options.leads):
        job = Job(f"{NETWORKS_FILE}:{network}", str(options.data), options.steps, seconds, all_leads=leads == 12)
        races[f"{network}, {leads} x {seconds:g} s"] = race(job, ways, options.rounds, "auto")
    machine = this_machine()
    print(f"{machine.processor}, {machine.cores} cores\n")
    print_speeds(races, list(ways))
    print_costs(races)


if __name__ == "__main__":
    main()
