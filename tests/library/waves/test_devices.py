import ctypes
import shutil
import sys
from importlib.metadata import files
from types import SimpleNamespace

import numpy as np
import pytest

from stopewatch.waves import gpu, probes
from stopewatch.waves.cpu import CpuEngine
from stopewatch.waves.grid import Grid
from stopewatch.waves.propagation import choose_engine
from stopewatch.waves.reciprocity import strain_records
from tests.support.elastic import flooded, misfit
from tests.support.host_gpu import host_cupy

GRID = Grid(flooded(), 18)
POINT = probes.places(GRID, np.array([[41, 52, 63]]), "source")
PROBE = probes.pressure(GRID, POINT)


def fields_after(engine, steps):
    source = probes.force(GRID, POINT, 0)
    engine.start(source.indices, source.data / source.data.max())
    engine.inject(1)
    for _ in range(steps):
        engine.step()
    return engine.fields.ravel()


@pytest.mark.parametrize("threads", [2, 3, 50])
def test_threads_change_nothing(threads):
    alone, shared = (fields_after(CpuEngine(GRID, PROBE, count), 40) for count in (1, threads))
    assert alone.any() and np.array_equal(alone, shared)


def test_no_denormals_run_ahead_of_the_wave():
    sizes = np.abs(fields_after(CpuEngine(GRID, PROBE), 12))
    assert np.finfo(np.float32).tiny < sizes[sizes > 0].min() < 1e-15


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_the_cuda_source_on_the_host_matches_the_cpu(tmp_path, monkeypatch):
    cupy = host_cupy(tmp_path, gpu.KERNELS)
    on_host = fields_after(gpu.GpuEngine(GRID, PROBE, cupy), 60)
    assert misfit(on_host, fields_after(CpuEngine(GRID, PROBE), 60)) < 1e-5

    def records(module):
        monkeypatch.setitem(sys.modules, "cupy", module)
        receivers, sources = np.array([[70, 30, 110], [5, 90, 20]]), np.array([[33, 58, 17], [80, 21, 66]])
        return strain_records(
            GRID.model, receivers, sources, quantity="pressure", peak_hz=18, rate_hz=200, seconds=0.14
        )

    assert misfit(records(cupy), records(None)) < 1e-4
    assert set(cupy.launched) == set(gpu.KERNELS)


@pytest.mark.skipif(sys.platform != "linux", reason="loads NVRTC's Linux library")
@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
def test_nvrtc_compiles_the_kernels(architecture):
    libraries = sorted(str(path.locate()) for path in files("nvidia-cuda-nvrtc") if ".so." in path.name)
    # NVRTC looks its built-ins up by name, so they must be loaded too.
    loaded = {path: ctypes.CDLL(path) for path in libraries if ".alt." not in path}
    nvrtc = next(library for path, library in loaded.items() if "libnvrtc.so" in path)
    program, size = ctypes.c_void_p(), ctypes.c_size_t()

    def fetch(what):
        assert nvrtc[f"nvrtcGet{what}Size"](program, ctypes.byref(size)) == 0
        text = ctypes.create_string_buffer(size.value)
        assert nvrtc[f"nvrtcGet{what}"](program, text) == 0
        return text.raw

    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), gpu.cuda_source().encode(), b"waves.cu", 0, None, None) == 0
    options = [option.encode() for option in (*gpu.OPTIONS, f"--gpu-architecture={architecture}")]
    status = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))
    assert (status, fetch("ProgramLog").strip(b"\0")) == (0, b"")
    assembly = fetch("PTX").decode()
    assert all(f".entry {name}(" in assembly for name in gpu.KERNELS)
    assert ".f64" not in assembly and fetch("CUBIN").startswith(b"\x7fELF")
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))


def fail(**_):
    raise RuntimeError("not today")


@pytest.mark.parametrize(("devices", "warnings"), [(None, 0), (fail, 0), (lambda: 0, 0), (lambda: 1, 1)])
def test_without_a_working_device_the_cpu_steps_in(devices, warnings, monkeypatch, caplog):
    cupy = SimpleNamespace(cuda=SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=devices)), RawModule=fail)
    monkeypatch.setitem(sys.modules, "cupy", cupy if devices else None)
    assert isinstance(choose_engine(GRID, PROBE), CpuEngine)
    assert sum(record.levelname == "WARNING" for record in caplog.records) == warnings
