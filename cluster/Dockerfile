# From the root of the checkout:
#   python -m pip wheel --no-deps -w dist . && docker build -f cluster/Dockerfile -t distsolve:1.0.0 dist
FROM python:3.11-slim
# KubeRay's health checks use wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY *.whl /wheel/
RUN pip install --no-cache-dir "$(ls -t /wheel/*.whl | head -1)[cluster]" && distsolve compile
