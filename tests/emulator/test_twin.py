from loopmark.builder.build import KERNEL
from loopmark.emulator.twin import Twin
from loopmark_model.layout import BIAS
from support import built


def test_a_step_is_reused_only_for_the_same_code_and_the_same_state():
    files = dict(built("system_a").files)
    other_noise = files | {
        "loopmark_fw/noise.py": files["loopmark_fw/noise.py"].replace("(a >> 8 &", "(a >> 9 &")
    }
    other_kernel = files | {KERNEL: files[KERNEL].replace("32768", "32000")}
    kinds = [
        (files, bytes(32)),
        (files, bytes(32)),
        (files, bytes(31) + b"1"),
        (other_noise, bytes(32)),
        (other_kernel, bytes(32)),
    ]

    def play(twins):
        return list(zip(*([twin.step([BIAS + 999 * k]) for twin in twins] for k in range(20)), strict=True))

    together = play([Twin(*kind) for kind in kinds])
    assert together == [play([Twin(*kind)])[0] for kind in kinds]
    assert [replies == together[0] for replies in together] == [True, True, False, False, False]
