"""The figures of a study. Only `style` and the modules that draw load Matplotlib."""

DPI = 160
