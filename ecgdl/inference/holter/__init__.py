"""The bundled Holter model: from any number of leads to beats, their classes and episodes of atrial fibrillation.

Two small networks do the work. The detector reads the waveform, and finds the beats. The labeller reads a row of
measurements for each beat, and names it. experiments/holter trains both.
"""
