// The GPU's kernels, with the arithmetic of stencils.py: one thread a cell. gpu.py puts the constants in front.
// No thread reads what another writes in the same launch, so they may run in any order.

constexpr int LAYERS = 2 * EDGE;

__device__ inline int thread_index() { return blockIdx.x * blockDim.x + threadIdx.x; }

__device__ inline void store(float* place, float value) { *place = fabsf(value) < NEGLIGIBLE ? 0.0f : value; }

__device__ inline void add(float* place, float change) { store(place, *place + change); }

// The derivative half a cell behind a value, over NEAR.
__device__ inline float behind(const float* value, int stride) {
    return value[0] - value[-stride] + FAR_OVER_NEAR * (value[stride] - value[-2 * stride]);
}

// A cell's place in the absorbing layers of one axis, or -1 between them.
__device__ inline int slot(int index, int size, int halo) {
    if (index < halo + EDGE) return index - halo;
    return index >= size - halo - EDGE ? index - (size - halo - LAYERS) : -1;
}

template <bool STRESS>
__device__ inline void advance(int n, float* __restrict__ fields, const float* __restrict__ factors,
                               float* __restrict__ memory, const float* __restrict__ profile, int nx, int ny, int nz) {
    const int at = thread_index();
    const int i = at / (ny * nz), j = at / nz % ny, k = at % nz;
    if (i < HALO || i >= nx - HALO || j < HALO || j >= ny - HALO) return;
    fields += at;
    factors += at;

    const int strides[3] = {ny * nz, nz, 1};
    const int slots[3] = {slot(i, nx, HALO), slot(j, ny, HALO), slot(k, nz, 0)};
    const int remembered[3] = {(slots[0] * ny + j) * nz + k, (LAYERS * (ny + i) + slots[1]) * nz + k,
                               LAYERS * ((ny + nx) * nz + i * ny + j) + slots[2]};
    const int edge_cells = LAYERS * (ny * nz + nx * nz + nx * ny);

    float d[3][3];  // d[c][a] is the derivative along axis a that acts on component c
#pragma unroll
    for (int a = 0; a < 3; ++a) {
#pragma unroll
        for (int c = 0; c < 3; ++c) {
            const int field = STRESS ? VX + c : c == a ? XX + a : YZ + 3 - a - c;
            const bool halfway = STRESS != (c == a);
            d[c][a] = behind(fields + field * n + (halfway ? strides[a] : 0), strides[a]);
            if (slots[a] >= 0) {
                const float* gain = profile + (halfway ? 2 * LAYERS : 0) + slots[a];
                float* past = memory + c * edge_cells + remembered[a];
                const float stretch = gain[0] * d[c][a] + gain[LAYERS] * *past;
                store(past, stretch);
                d[c][a] += stretch;
            }
        }
    }

#pragma unroll
    for (int c = 0; c < 3; ++c) {
        if (STRESS) {
            const int p = (c + 1) % 3, q = (c + 2) % 3;
            const float swelling = factors[LAMBDA * n] * (d[0][0] + d[1][1] + d[2][2]);
            add(fields + (XX + c) * n, swelling + factors[TWO_MU * n] * d[c][c]);
            add(fields + (YZ + c) * n, factors[(YZ + c) * n] * (d[p][q] + d[q][p]));
        } else {
            add(fields + (VX + c) * n, factors[(VX + c) * n] * (d[c][0] + d[c][1] + d[c][2]));
        }
    }
}

extern "C" __global__ void advance_velocities(int n, float* fields, const float* factors, float* memory,
                                              const float* profile, int nx, int ny, int nz) {
    advance<false>(n, fields, factors, memory, profile, nx, ny, nz);
}

extern "C" __global__ void advance_stresses(int n, float* fields, const float* factors, float* memory,
                                            const float* profile, int nx, int ny, int nz) {
    advance<true>(n, fields, factors, memory, profile, nx, ny, nz);
}

extern "C" __global__ void inject(int n, float* fields, const int* indices, const float* weights, float amount) {
    const int at = thread_index();
    if (at < n) fields[indices[at]] += amount * weights[at];
}

extern "C" __global__ void record(int n, const float* fields, const int* starts, const int* indices,
                                  const float* weights, float* read) {
    const int probe = thread_index();
    if (probe >= n) return;
    float sum = 0.0f;
    for (int at = starts[probe]; at < starts[probe + 1]; ++at) sum += weights[at] * fields[indices[at]];
    read[probe] = sum;
}
