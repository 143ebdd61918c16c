"""The boot loader, installed as loopmark_boot.py. main.py calls `start`.

A design is the bundle loopmark.design.N with the highest N. It appears whole, by a rename, and nothing of
it is imported before its hash has been checked.
"""

import os

from loopmark_fw.bundle import Bundle

DESIGN = "loopmark.design."
design = None
numbers = [int(name[len(DESIGN) :]) for name in os.listdir() if name.startswith(DESIGN)]
if numbers:
    try:
        design = Bundle("%s%d" % (DESIGN, max(numbers)))
        design.use()
    except OSError:
        pass


def hold() -> None:
    """For a design with a driver. main.py does not run after a soft reset in the raw REPL; boot.py does."""
    if design:
        from loopmark_fw import outputs

        outputs.hold()


def start() -> None:
    if not design:
        problem = "the design is damaged and was not started" if numbers else "no design is installed"
        print("loopmark: %s; run `loopmark flash`" % problem)
        return
    from loopmark_fw.outputs import Outputs

    outputs = Outputs(lasting=True)  # before the kernel, which takes time to load and may not fit
    from loopmark_fw import standalone

    standalone.main(outputs, design.open("/secret").read())
