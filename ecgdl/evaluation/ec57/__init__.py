"""The beat and AF statistics of ANSI/AAMI EC57, by the rules of the WFDB programs, for WFDB annotation files."""

from ecgdl.evaluation.ec57.scoring import score_ec57

__all__ = ["score_ec57"]
