# One image for every service. Build it from the checkout's root: docker build -f deploy/Dockerfile .

FROM python:3.11.13-slim-bookworm AS base
ENV PATH=/opt/stopewatch/bin:$PATH PYTHONUNBUFFERED=1

FROM base AS build
# For dependencies that have no wheel for this processor.
RUN apt-get update && apt-get install --yes --no-install-recommends g++
COPY . /source
# numba's cache remembers each source file's time, of which an image keeps only whole seconds.
RUN python -m venv /opt/stopewatch \
    && /opt/stopewatch/bin/pip install --no-cache-dir --constraint /source/constraints.txt '/source[postgres]' \
    && find /opt/stopewatch -path '*/site-packages/stopewatch*' -name '*.py' -exec touch --date=2025-01-01 {} +

FROM base
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --create-home stopewatch \
    && install -d -o stopewatch /data /demo /secrets/postgres /secrets/services /secrets/grafana
COPY --from=build /opt/stopewatch /opt/stopewatch
COPY --chmod=644 deploy/compile.py deploy/prepare.py /opt/stopewatch/
USER 10001
WORKDIR /home/stopewatch
ENV NUMBA_CACHE_DIR=/home/stopewatch/kernels
# Compile the kernels once, here. On another kind of processor each container compiles them again as it first starts.
RUN python /opt/stopewatch/compile.py
CMD ["stopewatch", "--help"]
