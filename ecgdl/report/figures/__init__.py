"""The figures of a study. Only `style` and the modules that draw load Matplotlib."""

DPI = 160
CSS_PIXELS_PER_INCH = 86  # how large a page or a notebook shows a figure
