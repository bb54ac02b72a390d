# From the project's root: docker build -f deploy/Dockerfile -t tvideo:0.1.0 .
# One image serves the command, the scheduler and the workers. It holds ffmpeg, which is GPL.
# Another base needs Python 3.11 or later, with pip on its PATH.
ARG BASE=python:3.11-slim
FROM ${BASE}
COPY pyproject.toml README.md LICENSE /source/
COPY tvideo /source/tvideo
RUN pip install --no-cache-dir "/source[s3]" bokeh && useradd --uid 1000 --create-home tvideo
USER tvideo
WORKDIR /data
CMD ["tvideo", "--help"]
