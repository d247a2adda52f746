"""The studies behind the commands: run (`assess.py`), sweep, sensitivity, credit, transfer, replay and bounds.

A case is *as read* until `scaling.py` applies the options to it, and *as studied* from then on. A study's *question*
is what it is asked beyond the options of a run. The modules `*_question.py` import no JAX, so `--help` can use them.
"""
