"""The twin: a design's kernel, called directly. A board must give the same words, bit for bit."""

from collections.abc import Mapping, Sequence

from loopmark.emulator.modules import Modules
from loopmark_model.layout import FLAGS, new_words


class Twin:
    def __init__(self, files: Mapping[str, str], key: bytes, mode: int = 0, settle: int = 0) -> None:
        modules = Modules({path: source.encode() for path, source in files.items()})
        self.kernel = modules.load("loopmark_kernel")
        self.noise = modules.load("loopmark_fw.noise").new_noise(key)
        self.words = new_words(self.kernel.WORDS, mode, settle)

    def step(self, readings: Sequence[int]) -> list[int]:
        """From the words of y to those of the reply: the flags, the statistics and u."""
        words, first = self.words, self.kernel.Y
        for at, word in enumerate(readings, first):
            words[at] = word
        self.kernel.step(words, self.noise)
        return words[FLAGS:first].tolist()
