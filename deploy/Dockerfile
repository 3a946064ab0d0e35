# From the checkout's root:  docker build -f deploy/Dockerfile -t rtd .
FROM python:3.11 AS build
COPY pyproject.toml setup.py README.md constraints.txt /source/
COPY compiler /source/compiler
COPY rtd_kernels /source/rtd_kernels
COPY decoders /source/decoders
COPY solvers /source/solvers
COPY rtd /source/rtd
RUN python -m venv /opt/rtd \
    && /opt/rtd/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim
RUN useradd --system --groups dialout rtd && install -d -o rtd /var/lib/rtd
COPY --from=build /opt/rtd /opt/rtd
ENV PATH=/opt/rtd/bin:$PATH STATE_DIRECTORY=/var/lib/rtd
USER rtd
EXPOSE 9810 10110
HEALTHCHECK --interval=60s --timeout=20s --start-period=120s CMD ["rtd", "status"]
ENTRYPOINT ["rtd"]
CMD ["demo", "--http", "0.0.0.0:9810", "--nmea", "0.0.0.0:10110"]
