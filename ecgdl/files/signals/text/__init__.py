"""Signals in text files: a column for each channel, perhaps a clock, and perhaps lines of facts above them.

`reader` has the format's class, and each other file does one step for it:

1. `layout` finds the table. `header` reads the names of its columns, and `statements` the lines above those.
2. `rows` parses it a block at a time, with `times` for times of day.
3. `roles` tells the clock and the counter from the channels.
4. `timing` gives the rate and the gaps, from what `clock` and `gaps` find in those two columns.

`words` has the vocabulary of all the steps, in each language.
"""
