"""The exported C on a Cortex-M4: its size, and its numbers under an emulator."""

import shutil
import subprocess
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.export import write_c

from ..frame import Cell, Figure, Settings, Table, Unavailable
from .equations import DENSE, data, learned

TOOLS = "arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm", "cc"
STRICT = "-std=c99 -Wall -Wextra -Werror -pedantic"
TARGET = "-Os -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -ffunction-sections -fdata-sections"
LINK = "-nostartfiles --specs=nano.specs -Wl,--gc-sections"
EMULATOR = "qemu-system-arm -M mps2-an386 -nic none -display none -serial none -monitor none -semihosting -kernel"
_STATES, _STEP = 16, 0.01

# The board has 4 MB of RAM at 0, into which the emulator loads the whole image. The stack starts at its top.
_MEMORY = "SECTIONS { .text 0 : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } .ARM.exidx : { *(.ARM.exidx*) } }"

# It prints each result's bytes in hexadecimal, which needs no printf, and last the depth that the stack reached.
_HARNESS = Template("""\
#include "rig.h"
enum { N = RIG_STATES, M = RIG_INPUTS };
static const $real cases[][N + M] = {$cases};
static $real out[N * (2 + N + M) + 1];

static void put(const char *text);

static void show(const void *data, unsigned size) {
  static char line[2 * sizeof out + 2];
  for (unsigned i = 0; i < 2 * size; i++)
    line[i] = "0123456789abcdef"[((const unsigned char *)data)[i / 2] >> (i % 2 ? 0 : 4) & 15];
  line[2 * size] = '\\n';
  line[2 * size + 1] = 0;
  put(line);
}

__attribute__((noinline)) static void work(void) {
  for (unsigned k = 0; k < sizeof cases / sizeof *cases; k++) {
    const $real *x = cases[k], *u = x + N;
    rig_rate(x, u, out);
    rig_jacobians(x, u, out + N, out + N + N * N);
    out[N * (1 + N + M)] = rig_energy(x);
    rig_step(x, u, ($real)$step, out + N * (1 + N + M) + 1);
    show(out, sizeof out);
  }
}

#ifdef __thumb__
enum { TOP = 0x400000, PAINTED = 0x10000, PAINT = 0x5a, WRITE = 0x04, EXIT = 0x18, FINISHED = 0x20026 };

static void semihost(int request, const void *argument) {
  __asm__ volatile("mov r0, %0\\n mov r1, %1\\n bkpt 0xab" : : "r"(request), "r"(argument) : "r0", "r1", "memory");
}

static void put(const char *text) { semihost(WRITE, text); }

static void reset(void) {
  volatile unsigned char *stack = (unsigned char *)(TOP - PAINTED);
  unsigned depth = PAINTED;
  *(volatile unsigned *)0xe000ed88 |= 0xf << 20; /* Switch the floating-point unit on. */
  __asm__ volatile("dsb\\n isb");
  for (int i = 0; i < PAINTED - 64; i++) stack[i] = PAINT;
  work();
  while (*stack++ == PAINT) depth--;
  show(&depth, sizeof depth);
  semihost(EXIT, (void *)FINISHED);
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {(void (*)(void))TOP, reset};
#else
#include <stdio.h>
static void put(const char *text) { fputs(text, stdout); }
int main(void) { work(); return 0; }
#endif
""")


def measure(frozen: rt.Frozen, cases: Array, single: bool) -> tuple[float, float, float, float]:
    """The flash and the stack in kB, and the emulator's largest error beside the frozen model and this computer's C."""
    n, dtype = frozen.structure.states, "<f4" if single else "<f8"
    with TemporaryDirectory() as name:
        folder = Path(name)

        def shell(command: str) -> list[str]:
            done = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True, timeout=300)
            if done.returncode:
                raise RuntimeError(f"`{command}` failed: {done.stderr[-1000:]}")
            return (done.stdout + done.stderr).splitlines()

        def build(real: str, source: str) -> None:
            table = ", ".join("{" + ", ".join(map(repr, case)) + "}" for case in cases.tolist())
            (folder / source).write_text(_HARNESS.substitute(real=real, cases=table, step=_STEP))

        write_c(frozen, folder / "rig.c", single=single)
        build("float" if single else "double", "board.c")
        (folder / "board.ld").write_text(_MEMORY)
        shell(f"arm-none-eabi-gcc {STRICT} -Wdouble-promotion {TARGET} -c rig.c")
        kept = " ".join(f"-Wl,-u,rig_{function}" for function in ("rate", "jacobians", "step", "energy"))
        shell(f"arm-none-eabi-gcc {TARGET} {LINK} -Wl,-e,rig_rate {kept} rig.o -lm -o alone.elf")
        flash = sum(map(int, shell("arm-none-eabi-size alone.elf")[1].split()[:2]))
        shell(f"arm-none-eabi-gcc {TARGET} {LINK} -Wl,-e,0 -T board.ld board.c rig.o -lm -o board.elf")
        *lines, stack = shell(f"{EMULATOR} board.elf")[-1 - len(cases) :]
        write_c(frozen, folder / "rig.c")
        build("double", "host.c")
        shell("cc host.c rig.c -lm -o host")
        host = np.array([np.frombuffer(bytes.fromhex(line)) for line in shell("./host")])
    board = np.array([np.frombuffer(bytes.fromhex(line), dtype) for line in lines], dtype=float)
    model = [
        np.concatenate([frozen(x, u), *frozen.jacobians(x, u), frozen.hamiltonian(x).mean], axis=None)
        for x, u in zip(cases[:, :n], cases[:, n:], strict=True)
    ]
    depth = int.from_bytes(bytes.fromhex(stack), "little")
    return flash / 1000, depth / 1000, _error(board[:, :-n], np.array(model), n), _error(board[:, -n:], host[:, -n:], n)


def _error(found: Array, wanted: Array, n: int) -> float:
    """The largest difference, over the largest entry of its own array: the rate, A, B or the energy."""
    edges = [n, n + n * n, -1] if found.shape[1] > n else []
    pairs = zip(np.split(found, edges, axis=1), np.split(wanted, edges, axis=1), strict=True)
    return max(float(np.abs(a - b).max() / np.abs(b).max()) for a, b in pairs)


def run(settings: Settings) -> Table:
    if not all(map(shutil.which, TOOLS)):
        raise Unavailable("On Debian: apt-get install gcc gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm")
    rows: list[list[Cell]] = []
    for plant in settings.size(["pendulum", "duffing", "cart-pole"], ["pendulum"]):
        samples = data(plant, DENSE, 0)
        frozen = learned(plant, samples).freeze()
        cases = np.hstack([samples.X, samples.U])[:: len(samples.t) // _STATES].astype(np.float32).astype(float)
        for single in (True, False):
            flash, stack, error, step = measure(frozen, cases, single)
            errors = (Figure(value, at_most=1e-4 if single else 1e-9) for value in (error, step))
            rows.append([plant, "single" if single else "double", Figure(flash, at_most=32), stack, *errors])
    note = (
        f"Built with `arm-none-eabi-gcc {TARGET}` and run on qemu's mps2-an386. Flash holds all four functions, with "
        f"what they use of libm and of software arithmetic. At {_STATES} states of the run that was learned from, the "
        "rate, Jacobians and energy are compared with the frozen model, and a step with this computer's C in double. "
        "An error is relative to its array's largest entry."
    )
    return Table("Firmware", ["Plant", "Precision", "Flash, kB", "Stack, kB", "Error", "Error of a step"], rows, [note])
