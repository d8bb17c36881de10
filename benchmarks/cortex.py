"""One `plant_gramian` on a Cortex-M4F. It needs Debian's gcc-arm-none-eabi and qemu-system-arm."""

import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from benchmarks.timing import table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from models import MODELS, Model  # noqa: E402

OSCILLATOR = Model("[0 1; -w0^2 -2*zeta*w0]", "[0; 1]", {"w0": 1, "zeta": 0.5}, 0.01)
PLANTS = {"oscillator": OSCILLATOR} | {x: MODELS[x] for x in ("stiff servo", "lane keeping")}
COMPILE = (
    "arm-none-eabi-gcc -O2 -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard "
    "-nostartfiles -fstack-usage -Wl,-Ttext=0x400,--section-start=.vectors=0,-e,start "
    "main.c -o main.elf -lm"
)
RUN = (
    "qemu-system-arm -M mps2-an386 -nographic -semihosting -kernel main.elf "
    "-singlestep -d exec,nochain -D trace.log"
)
PROGRAM = r"""
#include "plant.h"
plant_parameters p = {%s};
%s W[PLANT_STATES * PLANT_STATES];
__attribute__((noinline)) int work(void) { return %s; }
void start(void) {
    *(volatile unsigned *)0xE000ED88 |= 0xF << 20; /* Turn the floating-point unit on. */
    __asm__ volatile("dsb; isb" ::: "memory");
    const unsigned reason = work() ? 0x20023 : 0x20026; /* semihosting's error, or its exit */
    __asm__ volatile("mov r1, %%0; movs r0, #0x18; bkpt 0xab" :: "r"(reason) : "r0", "r1");
}
__attribute__((section(".vectors"))) void (*const vectors[])(void) = {(void *)0x20100000, start};
"""


def measured(model, precision, call):
    """The instructions that ran, the bytes of code, and the sum of the frames."""
    values = ", ".join(f".{name} = {x}" for name, x in (model.values | {"tf": model.step}).items())
    number = "float" if precision == "single" else "double"
    Path("main.c").write_text(PROGRAM % (values, number, call))
    subprocess.run(COMPILE.split(), check=True)
    subprocess.run(RUN.split(), check=True, timeout=300, stdin=subprocess.DEVNULL)
    with open("trace.log") as trace:
        instructions = sum(line.startswith("Trace") for line in trace)
    sizes = subprocess.check_output(["arm-none-eabi-size", "main.elf"], text=True)
    frames = re.findall(r"\t(\d+)\t", next(Path().glob("*.su")).read_text())
    return instructions, int(sizes.split()[6]), sum(map(int, frames))


def row(name, precision):
    model = PLANTS[name]
    model.system().emit("plant.h", precision=precision)
    idle, busy = (measured(model, precision, call) for call in ("0", "plant_gramian(&p, W)"))
    return name, precision, *(f"{b - a:,}" for a, b in zip(idle, busy, strict=True))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        rows = (row(name, precision) for name in PLANTS for precision in ("single", "double"))
        table(["Plant", "Precision", "Instructions", "Flash, bytes", "Stack, bytes"], rows)
