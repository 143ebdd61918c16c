"""What the host generates from a scenario's [board]."""

PERIOD_US: int
PERIOD_EXTRA_NS: int
ON_ALARM: int
SETTLE: int
MAX_FAILED_READS: int
WATCHDOG_MS: int
SHOW_INPUTS: bool
ALARM_PIN: int | str | None
DRIVER: bool
SENSORS: tuple[int | str, ...]
ACTUATORS: tuple[tuple[int | str, int, int], ...]
PWM_FREQUENCY: int
SAFE: tuple[float, ...]
SAFE_DUTY: tuple[int, ...]
SAFE_WORDS: tuple[int, ...]
Y0: tuple[float, ...]
Y_SCALE: tuple[float, ...]
U0: tuple[float, ...]
U_SCALE: tuple[float, ...]
