# loopmark boot loader
"""Installed as main.py. Starts the newest sealed design, if every byte of it is as it was flashed.

    loopmark/N/code/    the design
    loopmark/N/boot.K   K counts the boots
    loopmark/N/seal     "1 " and the SHA-256 of the code; it appears last, by a rename

This file imports nothing of a design before it has checked the seal.
"""

import binascii
import hashlib
import os
import sys

held_safe: "list[object]" = []  # the outputs, kept alive at the REPL after a stop


def add(digest: "hashlib.sha256", root: str, folder: str) -> None:
    for name in sorted(os.listdir(root + folder)):
        path = folder + "/" + name
        if os.stat(root + path)[0] & 0x4000:
            add(digest, root, path)
            continue
        digest.update(path.encode())
        with open(root + path, "rb") as file:
            while chunk := file.read(512):
                digest.update(chunk)


def boot() -> None:
    numbers = os.listdir("loopmark") if "loopmark" in os.listdir() else []
    sealed = [int(name) for name in numbers if name.isdigit() and "seal" in os.listdir("loopmark/" + name)]
    if not sealed:
        print("loopmark: no design is installed; run `loopmark flash`")
        return
    slot = "loopmark/%d" % max(sealed)
    digest = hashlib.sha256()
    try:
        add(digest, slot + "/code", "")
        with open(slot + "/seal", "rb") as file:
            whole = file.read() == b"1 " + binascii.hexlify(digest.digest())
    except OSError:
        whole = False
    if not whole or not any(name.startswith("boot.") for name in os.listdir(slot)):
        print("loopmark: the design is damaged and was not started; run `loopmark flash` again")
        return
    sys.path.insert(0, slot + "/code")
    from loopmark_fw import standalone

    standalone.main(slot, held_safe)


boot()
