"""Relabelling methods as array functions.

A method takes `Draws` and a generator and returns a *permutation* array (draw, class), whose entry
``[t, k]`` is the raw label that becomes class ``k`` in draw ``t``. A *gain* array
(draw, raw label, class) says how well each raw label would serve as each class.
"""
