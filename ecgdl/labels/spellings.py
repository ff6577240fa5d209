"""The usual spellings of diagnoses. They are looked up, never guessed: one letter can make another diagnosis."""

import json
import re
import unicodedata
from collections.abc import Mapping

from ecgdl._support.paths import LABEL_DICTIONARY


def _av_block(*degrees: str) -> list[str]:
    """Each way to write a degree, before or after each way to write the block."""
    spellings = []
    for block in ("AVB", "AV block", "atrioventricular block", "heart block"):
        for degree in degrees:
            spellings += [f"{degree} {block}", f"{degree} degree {block}", f"{block} {degree}"]
    return spellings


def _premature(chamber: str) -> list[str]:
    spellings = [f"{chamber} extrasystole", f"{chamber} extrasystoles"]
    for noun in ("beat", "beats", "complex", "complexes", "contraction", "contractions"):
        spellings += [f"premature {chamber} {noun}", f"{chamber} premature {noun}"]
    return spellings


# A spelling means its whole type and nothing else. So "Mobitz I" is not here: it is only a part of AVB2.
SPELLINGS: Mapping[str, list[str]] = {
    "N": ["normal beat", "normal ECG"],
    "SINUS": ["SR", "NSR", "sinus rhythm", "normal sinus rhythm"],
    "SBRAD": ["SB", "SBR", "sinus brady", "sinus bradycardia"],
    "STACH": ["sinus tach", "sinus tachycardia"],
    "SI": ["SARRH", "sinus arrhythmia", "sinus irregularity"],
    "AFIB": ["A-fib", "atrial fib", "atrial fibrillation"],
    "AFL": ["AFLT", "A-flutter", "atrial flutter"],
    "AT": ["atrial tachycardia"],
    "SVTA": ["SVT", "SVTAC", "supraventricular tachycardia", "supraventricular tachyarrhythmia"],
    "PSVT": ["paroxysmal supraventricular tachycardia"],
    "AVNRT": ["AV nodal re-entrant tachycardia", "atrioventricular nodal re-entrant tachycardia"],
    "AVRT": ["AV re-entrant tachycardia", "atrioventricular re-entrant tachycardia"],
    "WAP": ["SAAWR", "wandering atrial pacemaker"],
    "EAR": ["ectopic atrial rhythm"],
    "JUNCT": ["junctional rhythm", "nodal rhythm"],
    "IVR": ["idioventricular rhythm"],
    "VT": ["V-tach", "ventricular tachycardia"],
    "VFL": ["ventricular flutter"],
    "VFIB": ["V-fib", "ventricular fibrillation"],
    "AB": ["atrial bigeminy"],
    "BIGU": ["ventricular bigeminy"],
    "TRIGU": ["ventricular trigeminy"],
    "PACE": ["paced rhythm"],
    "PBEAT": ["paced beat"],
    "PAC": ["APC", "APB", "PACs", *_premature("atrial")],
    "PVC": ["VPC", "VPB", "PVCs", *_premature("ventricular")],
    "VEB": ["ventricular escape beat"],
    "AVB1": ["1dAVb", *_av_block("1", "I", "1st", "first")],
    "AVB2": ["2dAVb", *_av_block("2", "II", "2nd", "second")],
    "AVB3": ["3dAVb", "CHB", *_av_block("3", "III", "3rd", "third", "complete")],
    "RBBB": ["CRBBB", "complete RBBB", "right bundle branch block", "complete right bundle branch block"],
    "LBBB": ["CLBBB", "complete LBBB", "left bundle branch block", "complete left bundle branch block"],
    "IRBBB": ["incomplete RBBB", "incomplete right bundle branch block"],
    "ILBBB": ["incomplete LBBB", "incomplete left bundle branch block"],
    "LAFB": ["LAnFB", "left anterior fascicular block", "left anterior hemiblock"],
    "LPFB": ["left posterior fascicular block", "left posterior hemiblock"],
    "IVB": ["IVCD", "NSIVCB", "intraventricular block"],
    "WPW": ["Wolff-Parkinson-White", "Wolff-Parkinson-White syndrome", "ventricular pre-excitation"],
    "LVH": ["left ventricular hypertrophy"],
    "RVH": ["right ventricular hypertrophy"],
    "LAD": ["left axis deviation"],
    "RAD": ["right axis deviation"],
    "LNGQT": ["LQT", "long QT", "long QT interval", "prolonged QT", "prolonged QT interval"],
    "STD": ["ST depression", "ST-segment depression"],
    "STE": ["ST elevation", "ST-segment elevation"],
    "INVT": ["TWI", "T-wave inversion", "inverted T wave", "inverted T waves"],
}

# Usual words that mean different things to different people, with the types that they can stand for.
AMBIGUOUS: Mapping[str, str] = {
    "AF": "AFIB (atrial fibrillation) or AFL (atrial flutter, as in the Chapman database)",
    "VF": "VFIB (ventricular fibrillation) or VFL (ventricular flutter)",
    "ST": "STACH (sinus tachycardia), STD (ST depression) or STE (ST elevation)",
    "normal": "N (a normal beat or ECG) or SINUS (sinus rhythm)",
    "paced": "PBEAT (a paced beat) or PACE (a paced rhythm)",
    "bigeminy": "BIGU (ventricular) or AB (atrial)",
    "SVEB": "any of PAC, aPAC, J and SVARR",
}


def _bare(text: str) -> str:
    """Text without case, spaces, dashes, dots, underscores and degree signs. NFKC spells out Roman numerals."""
    words = re.sub(r"[\s_.\u00b0\u2010-\u2015-]+", " ", unicodedata.normalize("NFKC", text)).casefold()
    # The degrees "I-II" must not run together into III.
    return words.replace("i i", "i/i").replace(" ", "")


_TYPE_OF = {_bare(spelling): kind for kind, spellings in SPELLINGS.items() for spelling in spellings}
_MEANINGS_OF = {_bare(word): meanings for word, meanings in AMBIGUOUS.items()}


def usual_type(text: str) -> str | None:
    """The type that `text` is a usual spelling of, if any."""
    return _TYPE_OF.get(_bare(text))


def ambiguity(text: str) -> str | None:
    """A sentence on the meanings of a word that has several."""
    meanings = _MEANINGS_OF.get(_bare(text))
    return meanings and f"'{text}' can mean {meanings}."


def unknown_type(text: str) -> str:
    """Word the message for what is neither a type nor a usual spelling of one."""
    if doubt := ambiguity(text):
        return f"Unknown type '{text}'. {doubt} Write the type that you mean."
    return (
        f"Unknown type '{text}'. Write a name from the column `type` of {LABEL_DICTIONARY}, with commas between "
        "types. A type of your own comes from the dataset's label_map."
    )


def label_map_text(types: Mapping[str, str]) -> str:
    """The setting `label_map`, ready to paste into a config."""
    return f"label_map: {json.dumps(dict(types), ensure_ascii=False)}"
