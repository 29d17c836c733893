"""As much of CuPy as the simulator uses, on the host: g++ compiles the CUDA source, and a loop plays the threads."""

import ctypes
import subprocess
from types import SimpleNamespace

import numpy as np

SHIM = """
#include <math.h>
#define __global__
#define __device__
static struct { int x; } blockIdx, blockDim, threadIdx;

// Takes the arguments as the CUDA driver does: a pointer to each. Threads run last to first, unlike the CPU's sweep.
template <class... A> void launch(void (*kernel)(A...), int blocks, int threads, void** next) {
    struct Call { Call(void (*kernel)(A...), A... values) { kernel(values...); } };
    blockDim.x = threads;
    for (blockIdx.x = blocks - 1; blockIdx.x >= 0; --blockIdx.x)
        for (threadIdx.x = threads - 1; threadIdx.x >= 0; --threadIdx.x) {
            void** argument = next;
            Call{kernel, *static_cast<A*>(*argument++)...};
        }
}
"""
ENTRY = 'extern "C" void launch_{0}(int blocks, int threads, void** a) {{ launch({0}, blocks, threads, a); }}\n'


def _argument(value):
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous and value.dtype in (np.float32, np.int32)
        return ctypes.c_void_p(value.ctypes.data)
    return {np.int32: ctypes.c_int, np.float32: ctypes.c_float}[type(value)](value)


def host_cupy(folder, kernels):
    """The stand-in module. Its `launched` lists the kernels that ran."""
    launched = []

    def raw_module(*, code, options):
        library = folder / "kernels.so"
        if not library.exists():
            source = SHIM + code + "".join(map(ENTRY.format, kernels))
            command = ["g++", *options, "-O2", "-shared", "-fPIC", "-x", "c++", "-", "-o", library]
            subprocess.run(command, input=source, text=True, check=True)

        def get_function(name):
            entry = ctypes.CDLL(library)[f"launch_{name}"]

            def launch(grid, block, arguments):
                values = [_argument(value) for value in arguments]
                entry(*grid, *block, (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values)))
                launched.append(name)

            return launch

        return SimpleNamespace(get_function=get_function)

    cuda = SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=lambda: 1))
    return SimpleNamespace(
        RawModule=raw_module, zeros=np.zeros, asarray=np.array, asnumpy=np.array, cuda=cuda, launched=launched
    )
