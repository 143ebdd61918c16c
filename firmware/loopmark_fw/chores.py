"""Small jobs that the host has the board do. It is sent over the raw REPL, and never stored."""

import binascii
import gc
import hashlib
import os
import sys


def describe() -> "dict[str, object]":
    try:
        exec("@micropython.viper\ndef f(): pass", {})
        viper = True
    except SyntaxError:
        viper = False
    import machine

    return {
        "platform": sys.platform,
        "machine": getattr(sys.implementation, "_machine", sys.platform),
        "version": tuple(sys.implementation.version[:3]),
        "mpy": getattr(sys.implementation, "_mpy", 0),
        "viper": viper,
        "features": [name for name in ("ADC", "PWM", "WDT") if hasattr(machine, name)],
    }


def walk(path: str) -> "list[str]":
    """Every file at or under `path`; a folder comes after its contents and ends in a slash."""
    try:
        if not os.stat(path)[0] & 0x4000:
            return [path]
    except OSError:
        return []
    return [found for name in os.listdir(path) for found in walk(path + "/" + name)] + [path + "/"]


def hashes(path: str) -> "dict[str, str]":
    found = {}
    for name in walk(path):
        if name[-1] != "/":
            digest = hashlib.sha256()
            with open(name, "rb") as file:
                while chunk := file.read(512):
                    digest.update(chunk)
            found[name] = binascii.hexlify(digest.digest()).decode()
    return found


def erase(path: str) -> None:
    for name in walk(path):
        if name[-1] == "/":
            os.rmdir(name[:-1])
        else:
            os.remove(name)


def put(path: str, mode: str, encoded: bytes) -> None:
    parts = path.split("/")
    for end in range(1, len(parts)):
        try:
            os.stat("/".join(parts[:end]))
        except OSError:
            os.mkdir("/".join(parts[:end]))
    with open(path, mode) as file:
        file.write(binascii.a2b_base64(encoded))


def get(path: str, start: int, count: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(start)
        return binascii.b2a_base64(file.read(count))


def use(folder: str) -> None:
    """Make the next imports of loopmark's modules come from `folder`."""
    for name in list(sys.modules):
        if name.startswith("loopmark_"):
            del sys.modules[name]
    for entry in list(sys.path):
        if entry.startswith("loopmark/"):
            sys.path.remove(entry)
    sys.path.insert(0, folder)
    gc.collect()
