FROM python:3.11.9-slim-bookworm AS build
# Kernels are compiled for a baseline processor, so that the cache is valid on whichever host runs the image.
ENV NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/opt/forewarn/kernels
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY detectors detectors
COPY forewarn forewarn
COPY service service
COPY simulators simulators
RUN python -m venv /opt/forewarn \
 && /opt/forewarn/bin/pip install --no-cache-dir --constraint constraints.txt . \
 && /opt/forewarn/bin/forewarn compile \
 && chmod -R a+rX /opt/forewarn

FROM python:3.11.9-slim-bookworm
ENV NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES="" FOREWARN_KERNELS=/opt/forewarn/kernels FOREWARN_DATA=/data
COPY --from=build /opt/forewarn /opt/forewarn
RUN install -d -o 10001 -g 10001 /data
USER 10001:10001
WORKDIR /data
EXPOSE 8080
# Runs with a read-only root. It needs a writable /tmp, and `serve` a writable /data.
ENTRYPOINT ["/opt/forewarn/bin/forewarn"]
CMD ["--help"]
