"""The official scores of competitions. To add one, write a file with a subclass of `Challenge`, and list it here."""

from ecgdl._support.lazy import by_name

CHALLENGES = by_name(
    __name__,
    [
        "cinc2017:CinC2017Challenge",
        "cinc2021:CinC2021Challenge",
        "cpsc2018:CPSC2018Challenge",
        "cpsc2020:CPSC2020Challenge",
    ],
)
