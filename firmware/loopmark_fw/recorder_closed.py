"""The recording loop around a design's controller, whose tests never arm."""

import loopmark_kernel as kernel
import loopmark_record as config

from loopmark_fw.noise import new_noise
from loopmark_fw.recorder import Recorder
from loopmark_model.layout import BLIND, WORD_MASK, new_words


class ClosedRecorder(Recorder):
    def __init__(self) -> None:
        super().__init__()
        self.restart()

    def restart(self) -> None:
        self.words = new_words(kernel.WORDS, 0, WORD_MASK)
        self._noise = new_noise(config.KEY)
        kernel.reset()

    def control(self, seen: bool) -> None:
        words = self.words
        words[BLIND] = 0 if seen else 1
        if seen and kernel.COUNTS:
            kernel.sense(words)
        kernel.step(words, self._noise)

    def convert(self) -> None:
        if kernel.DUTIES:
            kernel.drive(self.words)
